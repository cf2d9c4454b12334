"""Exporting sessions into a BIDS data set, through mne-bids."""

import hashlib
import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import mne
import mne_bids
import numpy as np

from core.errors import InputError
from monitor.export.raw_eeg import Stretch, stretches
from monitor.storage.session_reader import StoredSession
from monitor.storage.signal_file import SIMULATED, Annotation, as_raw

_TASK = "monitoring"


def export_bids(paths: Sequence[Path], root: Path, identified: bool, warn: Callable[[str], None]) -> list[Path]:
    """Add sessions to the data set in `root`, which is made if need be, and return the recordings that were written.

    People are numbered, and dates and all that a user typed are left out, unless `identified`. Nothing is replaced.
    Raises InputError if `root` holds anything but a data set.
    """
    if root.is_file() or (root.is_dir() and any(root.iterdir()) and not (root / "dataset_description.json").is_file()):
        raise InputError(f"{root} is neither a BIDS data set nor an empty folder. Choose another name.")
    sessions = sorted(map(StoredSession, paths), key=lambda session: session.about.started)
    subjects: dict[object, str] = {}
    written = []
    try:
        root.mkdir(0o700, parents=True, exist_ok=True)
        for session in sessions:
            if session.warning:
                warn(session.warning)
            person = session.about.person or session.path  # sessions without a name may be anyone's
            if person not in subjects:
                subjects[person] = _subject(root, session.about.person if identified else "", set(subjects.values()))
            written += _write_session(session, root, subjects[person], identified)
    except OSError as error:
        raise InputError(f"{root} cannot be written: {error.strerror or error}.") from None
    return written


def _subject(root: Path, name: str, taken: set[str]) -> str:
    """A person's label: the letters and digits of their name, or else the next number.

    BIDS allows only Latin letters. A name that has others ends in a code made from all of it, so that two people never
    share a label, and one person keeps theirs from one export to the next.
    """
    decomposed = unicodedata.normalize("NFKD", name)
    label = re.sub(r"[^A-Za-z0-9]", "", decomposed)
    if len(label) < sum(character.isalnum() for character in decomposed):
        label += "x" + hashlib.sha256(decomposed.casefold().encode()).hexdigest()[:8]
    return label if label and label not in taken else _next_number(root, "sub")


def _next_number(folder: Path, entity: str) -> str:
    number = 1
    while (folder / f"{entity}-{number:02}").exists():
        number += 1
    return f"{number:02}"


def _write_session(session: StoredSession, root: Path, subject: str, identified: bool) -> list[Path]:
    """Write one session, with a run for each stretch of one form."""
    sitting = _next_number(root / f"sub-{subject}", "ses")
    written = []
    for run, stretch in enumerate(stretches(session, with_words=identified), start=1):
        target = mne_bids.BIDSPath(subject, sitting, _TASK, run=run, datatype="eeg", root=root)
        raw = _raw_of(stretch, session, identified)
        codes = {text: code for code, text in enumerate(sorted(set(raw.annotations.description)), start=1)}
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            done = mne_bids.write_raw_bids(
                raw, target, event_id=codes or None, format="BrainVision", allow_preload=True
            )
            sidecar = done.copy().update(suffix="eeg", extension=".json")
            mne_bids.update_sidecar_json(sidecar, {"Manufacturer": "n/a"})  # mne-bids names the format's maker
        written.append(Path(done.fpath))
    return written


def _raw_of(stretch: Stretch, session: StoredSession, identified: bool) -> Any:
    layout = stretch.layout
    last = (stretch.signal.shape[1] - 1) / layout.rate
    notes = [Annotation(0, 0, SIMULATED)] if layout.simulated else []
    for note in stretch.notes:
        start = float(np.clip(note.time, 0, last))
        text = (
            " ".join(note.text.replace('"', "'").split()) or "mark"
        )  # tabs, line ends and quotes would break the table
        notes.append(Annotation(start, max(0, min(note.end, last + 1 / layout.rate) - start), text))
    started = session.day_clock().at(stretch.start) if identified else None
    return as_raw(stretch.signal, layout.channels, layout.rate, notes, started)
