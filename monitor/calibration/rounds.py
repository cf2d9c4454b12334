"""The rounds of a person's guided calibration, as they lie on disk. A round may be stopped, and finished another day.

The first round is in the folder NAME-calibration beside the profile, and each later one in a `more` folder within
that, or an `everyday` one, which is too short to be resumed.

A round's folder has its takes, its trials table, its protocol and, until it is finished, a note of its settings.
"""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from core.calibration.additions import take_back, upgrade
from core.calibration.profile import Profile
from core.calibration.protocol import CalibrationProtocol, choose_more
from core.dimensions import DIMENSIONS
from core.errors import InputError
from core.models.settings import Settings
from core.progress import Progress
from monitor.calibration.from_table import calibrate_table, extend_profile
from monitor.sources.intake.header import Overrides
from monitor.storage.files import replacing, unused
from monitor.storage.profile_file import load_profile, replace_profile
from monitor.storage.protocol_file import load_protocol, save_protocol
from monitor.storage.text import inert, number, read_text
from monitor.storage.trials_table import records
from monitor.storage.weights_file import load_weights

_TABLE = "trials.csv"
_PROTOCOL = "protocol.toml"
_NOTE = "unfinished.json"
_AS_RATED = Overrides(scale="1-9")  # the window's own scale, which is therefore not to be questioned


def folder_of(profile: Path) -> Path:
    """The folder, beside a profile, that holds the rounds of its guided calibration."""
    return profile.with_name(f"{profile.stem}-calibration")


@dataclass(frozen=True)
class Round:
    """One run through a protocol, which makes the profile at `path` or adds to it."""

    path: Path
    folder: Path
    protocol: CalibrationProtocol
    settings: Settings = Settings()  # noqa: RUF009  (frozen)
    weights: Path | None = None
    takes_rest: bool = True
    is_begun: bool = False

    @property
    def table(self) -> Path:
        """The trials table, which gets a row as each trial is rated."""
        return self.folder / _TABLE

    @property
    def adds(self) -> bool:
        """Whether its trials go into a profile that exists."""
        return self.folder != folder_of(self.path)

    def begin_take(self) -> Path:
        """Store what is needed to go on later, and name the session file of this sitting. Raises InputError."""
        if not self.is_begun:
            self._make_way()
        save_protocol(self.folder / _PROTOCOL, self.protocol)
        note = {
            **asdict(self.settings),
            "weights": str(self.weights.absolute()) if self.weights else "",
            "takes_rest": self.takes_rest,
            "n_trials": len(self.protocol.stimuli),
        }
        with replacing(self.folder / _NOTE) as target:
            target.write_text(json.dumps(note), encoding="utf-8")
        return unused(self.folder / "take.session")

    def finish(self, progress: Progress) -> Profile:
        """Learn from the trials, and store the profile. One that it replaces is kept in the folder."""
        if self.adds:
            profile = extend_profile(load_profile(self.path), self.table, _AS_RATED, progress)
        else:
            weights = load_weights(self.weights, self.settings.encoder) if self.weights else None
            profile = calibrate_table(self.table, self.settings, _AS_RATED, progress, weights)
        replace_profile(profile, self.path, self.folder)
        (self.folder / _NOTE).unlink(missing_ok=True)
        return profile

    def _make_way(self) -> None:
        """Give up any stopped round of this kind. Earlier rounds that a new calibration replaces are set aside."""
        try:
            if self.adds:
                for note in self.folder.parent.glob(f"more*/{_NOTE}"):
                    note.unlink()
            elif self.folder.exists():
                self.folder.rename(unused(self.folder.with_name(f"{self.folder.name}-earlier")))
        except OSError as error:
            raise InputError(f"{error.filename} cannot be set aside: {error.strerror}.") from None


def take_back_addition(path: Path, number: int, progress: Progress) -> Profile:
    """Take one addition's trials out of a stored profile. The profile that had them is kept among its rounds."""
    profile = take_back(load_profile(path), number, progress)
    replace_profile(profile, path, folder_of(path) / "taken-back")
    return profile


def upgrade_profile(path: Path, progress: Progress) -> Profile:
    """Let a stored profile of an earlier format learn live. The profile as it was is kept among its rounds."""
    profile = upgrade(load_profile(path), progress)
    replace_profile(profile, path, folder_of(path) / "upgraded")
    return profile


def further_round(path: Path, protocol: CalibrationProtocol | None = None) -> Round:
    """Plan more trials for a profile, from `protocol` or else its own. Raises InputError if it is of several people."""
    profile = load_profile(path)
    if profile.is_cross_person:
        raise InputError(f"{path} is a profile of several people. Add to it with a table that names the subject.")
    first = folder_of(path)
    protocol = protocol or _protocol_in(first)
    stimuli = *protocol.stimuli, *protocol.spares
    rated = {name: ratings for table in sorted(first.rglob(_TABLE)) for name, ratings in _ratings_in(table).items()}
    earlier = {stimulus.name: rated.get(str(inert(stimulus.name)), {}) for stimulus in stimuli}
    chosen = replace(
        protocol, stimuli=tuple(choose_more(stimuli, earlier, profile.verdicts)), spares=(), everyday=False
    )
    return Round(path, unused(first / "more"), chosen, takes_rest=profile.extractor.relative_to_rest)


def everyday_round(path: Path) -> Round:
    """Plan a round of everyday stretches alone. Raises InputError if the profile cannot learn from them."""
    profile = load_profile(path)
    if profile.is_cross_person or not profile.learns_live:
        advice = " Upgrade it first." if profile.can_be_upgraded else ""
        raise InputError(f"{path} cannot be taught: that needs one person's profile that learns live.{advice}")
    protocol = replace(_protocol_in(folder_of(path)), stimuli=(), spares=(), everyday=True)
    return Round(path, unused(folder_of(path) / "everyday"), protocol, takes_rest=profile.extractor.relative_to_rest)


def unfinished_round(path: Path, protocol: CalibrationProtocol | None = None) -> Round | None:
    """The round that was stopped, if any was, with its own settings, and its own protocol unless one is given.

    Raises InputError if that no longer loads.
    """
    folder = _unfinished_folder(path)
    if folder is None:
        return None
    note = _note_in(folder)
    settings = Settings(**{name: note[name] for name in ("encoder", "decoder", "window") if name in note})
    weights = Path(note["weights"]) if note.get("weights") else None
    protocol = protocol or _protocol_in(folder)
    return Round(path, folder, protocol, settings, weights, note.get("takes_rest", True), is_begun=True)


def is_stopped(path: Path) -> bool:
    """Whether a round of this profile's calibration was begun and not finished."""
    return _unfinished_folder(path) is not None


def how_far(path: Path) -> str:
    """Say how far a stopped round got, as in `5 of 16 trials`. Empty if there is none."""
    folder = _unfinished_folder(path)
    if folder is None:
        return ""
    n_done = len(_ratings_in(folder / _TABLE))
    total = _note_in(folder).get("n_trials")
    return f"{n_done} of {total} trials" if total else f"{n_done} trials (choose its stimuli again)"


def _unfinished_folder(path: Path) -> Path | None:
    first = folder_of(path)
    for folder in (first, *first.glob("more*")):
        if (folder / _NOTE).exists():
            return folder
    # The first release left no note: its round is unfinished if no profile was stored after the last trial.
    table = first / _TABLE
    if table.exists() and not (first / _PROTOCOL).exists():
        return first if not path.exists() or table.stat().st_mtime > path.stat().st_mtime else None
    return None


def _note_in(folder: Path) -> dict[str, Any]:
    if not (folder / _NOTE).exists():
        return {}
    try:
        return dict(json.loads(read_text(folder / _NOTE, "a calibration's settings")))
    except (ValueError, TypeError):
        raise InputError(f"{folder / _NOTE} is damaged. Calibrate anew, or from the {_TABLE} beside it.") from None


def _protocol_in(folder: Path) -> CalibrationProtocol:
    return load_protocol(folder / _PROTOCOL) if (folder / _PROTOCOL).exists() else load_protocol()


def _ratings_in(table: Path) -> dict[str, dict[str, float]]:
    """The ratings in a round's table, by the stimulus's name as the table has it."""
    if not table.exists():
        return {}
    return {
        cells["stimulus"]: {name: value for name in DIMENSIONS if (value := number(cells[name]))}
        for _, cells, *_ in records(table)
        if cells.get("stimulus")
    }
