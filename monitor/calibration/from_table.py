"""Opening whatever says which stretches of EEG were rated, and making or extending a profile from it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from core.calibration.additions import add_trials
from core.calibration.fitting import calibrate, encode_trials, rated_only, usable, with_bodies, with_signature
from core.calibration.profile import Profile
from core.errors import InputError, listed
from core.live.events import Marker
from core.live.plans import setbacks
from core.models.decoders import DECODERS
from core.models.settings import Settings
from core.models.training import Weights
from core.progress import Progress, silent
from monitor.calibration.marked_trials import bids_rows, is_bids, marked_rows
from monitor.calibration.trials import load_trials
from monitor.session.cores import all_cores
from monitor.sources.datasets import DataSet, by_subject, is_data_set_file, open_data
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import may_hold_markers, open_recording
from monitor.storage.container import check_storable
from monitor.storage.home import minute_now
from monitor.storage.ratings import RatingsReader
from monitor.storage.trials_table import Row
from monitor.storage.weights_file import encoder_context


@all_cores()
def calibrate_table(
    table: Path | DataSet,
    settings: Settings,
    overrides: Overrides,
    progress: Progress = silent,
    weights: Weights | None = None,
) -> Profile:
    """Make a profile from the trials of anything that `open_rated` takes or gives.

    `overrides` says how to read the recordings, and `weights` are for an encoder that is a trained network.
    """
    for name, (method, _) in zip(settings.encoder.split("+"), settings.encoders, strict=True):
        check_storable(method, f'encoder "{name}"')
    check_storable(DECODERS.parse(settings.decoder)[0], f'decoder "{settings.decoder}"')
    data = _opened(table, overrides) if isinstance(table, Path) else table
    rows = _rows(data)
    trial_set = load_trials(rows, settings.window, overrides, progress)
    context = encoder_context(trial_set.channels, progress, weights)
    profile = calibrate(trial_set.stretches, settings, context, trial_set.simulated, minute_now())
    account = _account(data, rows, len(profile.trials))
    return replace(profile, warnings=(*account, *trial_set.warnings, *profile.warnings))


@all_cores()
def extend_profile(profile: Profile, table: Path, overrides: Overrides, progress: Progress = silent) -> Profile:
    """Make a profile that has the trials of a table besides those of `profile`, whose cleaning and encoders it keeps.

    Raises InputError if the table's subjects or baselines do not go with the profile's.
    """
    extractor = profile.extractor
    data = _opened(table, overrides)
    rows = _rows(data)
    _check_compatible(profile, table, rows)
    trial_set = load_trials(rows, extractor.window, overrides, progress, extractor.channels, extractor.keeps_tense)
    stretches, warnings = usable(trial_set.stretches)
    encoded = with_bodies(extractor, stretches, encode_trials(extractor, stretches, progress))
    warnings = [*_account(data, rows, len(rated_only(encoded))), *trial_set.warnings, *warnings]
    extended = add_trials(profile, encoded, warnings, progress, date=minute_now())
    extended = replace(extended, warnings=(*setbacks(profile, extended), *extended.warnings))
    if rated_only(encoded):
        extended = with_signature(extended, stretches, minute_now())
    return replace(extended, simulated=profile.simulated or trial_set.simulated)


def _opened(path: Path, overrides: Overrides) -> DataSet:
    """Open rated trials to calibrate on. Of a public data set, that can be one sitting only."""
    data = open_rated(path, overrides)
    if data.name and len(data.sittings) > 1:
        raise InputError(
            f"{path} holds {len(data.sittings)} sittings of {data.name}. "
            f"Calibrate on one participant's file, such as {data.rated(0)[0].file.name}."
        )
    return data


def _rows(data: DataSet) -> list[Row]:
    return [row for index in range(len(data.sittings)) for row in data.rated(index, everyday=True)]


def _account(data: DataSet, rows: Sequence[Row], n_used: int) -> tuple[str, ...]:
    """The warnings of reading the trials, after their count if some were left out."""
    n_found = data.n_left_out + sum(row.trial.is_rated for row in rows)
    count = [f"{n_found} trials were found, and {n_used} are used."] if n_used < n_found else []
    return *count, *data.warnings


def _check_compatible(profile: Profile, table: Path, rows: Sequence[Row]) -> None:
    if profile.is_cross_person and not rows[0].trial.subject:
        raise InputError(f"{table} has no subject column, which a profile of several people needs.")
    has_rest = any(row.trial.is_baseline for row in rows)
    relative_to_rest = profile.extractor.relative_to_rest
    if has_rest and not relative_to_rest:
        raise InputError(
            f"{table} has baseline rows and the profile has none. Remove them, or calibrate anew with both tables."
        )
    if relative_to_rest and profile.is_cross_person and not has_rest:
        raise InputError(
            f"{table} has no baseline rows, and this profile's trials are relative to each subject's rest."
        )


def open_rated(path: Path, overrides: Overrides) -> DataSet:
    """Open a trials table, a public or BIDS data set, or a recording whose markers name its trials."""
    reader = RatingsReader(overrides.scale)
    if is_bids(path) and not (path / "trials.csv").is_file():
        return by_subject(bids_rows(path, reader), reader)
    if is_data_set_file(path) or not may_hold_markers(path):
        return open_data(path, reader=reader)
    markers = [item for item in open_recording(path, overrides).items() if isinstance(item, Marker)]
    rows = marked_rows(markers, path, reader)
    if all(row.trial.is_baseline for row in rows):
        texts = dict.fromkeys(marker.text for marker in markers)
        found = f"Its markers are {listed(texts)}." if markers else "It has none."
        raise InputError(
            f"{path} is a recording, and not a trials table. To stand for one, it needs the markers trial/start, "
            f"trial/end and ratings such as rating/arousal/7. {' '.join([found, *reader.warnings])}"
        )
    return by_subject(rows, reader)
