"""Adding sessions to a BIDS data set. MNE-BIDS describes each recording from its first moment, and the rest follows."""

import hashlib
import json
import re
import shutil
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import mne_bids
import numpy as np

from core.dimensions import DIMENSIONS
from core.errors import InputError, printable
from monitor.export.raw_eeg import Part, parts
from monitor.storage.session_reader import StoredSession
from monitor.storage.signal_file import SIMULATED, as_raw, in_mne_units
from monitor.storage.signals import Annotation, blocks_of

_TASK = "monitoring"
_NAMES = Path("sourcedata", "names.json")  # whose each label is, in a data set that names its people
_BLOCK_SAMPLES = 1 << 14


def export_bids(paths: Sequence[Path], root: Path, identified: bool, warn: Callable[[str], None]) -> list[Path]:
    """Add sessions to the data set in `root`, which is made if need be, and return the recordings that were written.

    People are numbered, and dates and all that a user typed are left out, unless `identified`. Nothing is replaced,
    and after a failure the data set is as it was. Raises InputError if `root` holds anything but a data set.
    """
    if root.is_file() or (root.is_dir() and any(root.iterdir()) and not (root / "dataset_description.json").is_file()):
        raise InputError(f"{root} is neither a BIDS data set nor an empty folder. Choose another name.")
    sessions = sorted(map(StoredSession, paths), key=lambda session: session.about.started)
    subjects: dict[object, str] = {}
    written = []
    try:
        with _all_or_nothing(root), warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            for session in sessions:
                if session.warning:
                    warn(session.warning)
                person = session.about.person or session.path  # sessions without a name may be anyone's
                if person not in subjects:
                    name = session.about.person if identified else ""
                    subjects[person] = _label(root, name) if name else _next_number(root, "sub")
                written += _write_session(session, root, subjects[person], identified)
    except OSError as error:
        raise InputError(f"{root} cannot be written: {error.strerror or error}.") from None
    return written


@contextmanager
def _all_or_nothing(root: Path) -> Iterator[None]:
    """Make the folder. If the block fails, remove what is new in it, and restore the tables that all subjects share."""

    def entries() -> set[Path]:
        return {*filter(Path.exists, [root]), *root.glob("*"), *root.glob("sub-*/*"), *root.glob(str(_NAMES))}

    before = entries()
    shared = [*root.glob("participants.*"), *root.glob("dataset_description.json"), *root.glob(str(_NAMES))]
    contents = {path: path.read_bytes() for path in shared}
    root.mkdir(0o700, parents=True, exist_ok=True)
    try:
        yield
    except BaseException:
        for path in sorted(entries() - before, reverse=True):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        for path, content in contents.items():
            if path.read_bytes() != content:
                path.write_bytes(content)
        raise


def _label(root: Path, name: str) -> str:
    """A named person's label, which stays theirs from one export to the next: the letters and digits of their name.

    BIDS allows only Latin letters. A name that has others, or whose label is another's, ends in a code made from it.
    """
    record = root / _NAMES
    try:
        names: dict[str, str] = json.loads(record.read_text("utf-8")) if record.exists() else {}
    except ValueError as error:
        raise InputError(f"{record} is damaged ({error}), so it cannot be told who is who.") from None
    decomposed = unicodedata.normalize("NFKD", name)
    label = re.sub(r"[^A-Za-z0-9]", "", decomposed)
    owner = next((each for taken, each in names.items() if taken.lower() == label.lower()), None)
    is_numbered = owner is None and label.isdigit() and (root / f"sub-{label}").exists()
    is_lossy = not label or len(label) < sum(character.isalnum() for character in decomposed)
    if is_lossy or is_numbered or (owner or name).casefold() != name.casefold():
        label += "x" + hashlib.sha256(decomposed.casefold().encode(errors="replace")).hexdigest()[:8]
    record.parent.mkdir(exist_ok=True)
    record.write_text(json.dumps(names | {label: name}, indent=1), "utf-8")
    return label


def _next_number(folder: Path, entity: str) -> str:
    number = 1
    while (folder / f"{entity}-{number:02}").exists():
        number += 1
    return f"{number:02}"


def _write_session(session: StoredSession, root: Path, subject: str, identified: bool) -> list[Path]:
    """Write one session, with a run for each part."""
    sitting = _next_number(root / f"sub-{subject}", "ses")
    written = []
    for run, part in enumerate(parts(session, root, with_words=identified), start=1):
        rate = part.layout.rate
        opening = as_raw(part[:, :2], part.channels, rate, part.started if identified else None).load_data()
        target = mne_bids.BIDSPath(subject, sitting, _TASK, run=run, datatype="eeg", root=root)
        header = Path(mne_bids.write_raw_bids(opening, target, format="BrainVision", allow_preload=True).fpath)
        facts = {"Manufacturer": "n/a", "RecordingDuration": (part.shape[1] - 1) / rate}  # it names the format's maker
        mne_bids.update_sidecar_json(target.copy().update(suffix="eeg", extension=".json"), facts)
        _write_samples(part, header)
        _write_events(part, header)
        written.append(header)
    return written


def _write_samples(part: Part, header: Path) -> None:
    """BrainVision's samples are a plain table of floats, in the steps that its header gives."""
    steps = np.array([each["cal"] * each["range"] for each in mne.io.read_raw_brainvision(header).info["chs"]])
    with header.with_suffix(".eeg").open("wb") as file:
        for block in blocks_of(part, _BLOCK_SAMPLES):
            file.write((in_mne_units(block, part.channels).T / steps).astype("<f4").tobytes())


def _write_events(part: Part, header: Path) -> None:
    """Write events.tsv with a column for each rated dimension, its description, and BrainVision's own markers."""
    rate = part.layout.rate
    last = (part.shape[1] - 1) / rate
    notes = sorted([*[Annotation(0, 0, SIMULATED)] * part.layout.simulated, *part.notes], key=lambda note: note.time)
    texts = [" ".join(printable(note.text, " ").replace('"', "'").split()) or "mark" for note in notes]  # as TSV needs
    codes = {text: code for code, text in enumerate(sorted(set(texts)), start=1)}
    rated = [name for name in DIMENSIONS if any(name in note.ratings for note in notes)]
    rows: list[Sequence[object]] = [("onset", "duration", "trial_type", "value", "sample", *rated)]
    markers = []
    for number, (note, text) in enumerate(zip(notes, texts, strict=True), start=2):
        onset = min(note.time, last)
        seconds = max(0, min(note.end, last + 1 / rate) - onset)
        ratings = (note.ratings.get(name, "n/a") for name in rated)
        rows.append((round(onset, 6), round(seconds, 6), text, codes[text], round(onset * rate), *ratings))
        markers.append(f"Mk{number}=Stimulus,S{codes[text]:>3},{round(onset * rate) + 1},{round(seconds * rate)},0\n")
    if not notes:
        return
    described: dict[str, Any] = {
        "trial_type": {"Description": "A marker, a trial, an alert or a response to one."},
        "value": {"Description": "The code of the trial_type in the .vmrk file."},
        "sample": {"Description": "The onset in samples, from 0."},
        **{name: {"Description": f"The person's rating of {name}.", "Minimum": 1, "Maximum": 9} for name in rated},
    }
    table = header.with_name(header.name.replace("_eeg.vhdr", "_events.tsv"))
    table.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), "utf-8", newline="")
    table.with_suffix(".json").write_text(json.dumps(described, indent=4), "utf-8")
    with header.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        file.writelines(markers)
