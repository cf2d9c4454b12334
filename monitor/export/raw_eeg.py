"""Exporting a session's EEG and heart lead as received, with its events as annotations: to a file, or into BIDS."""

import hashlib
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import mne_bids
import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.live.events import Marker
from core.live.items import Layout, Position, Samples
from core.signal.heart import is_pulse
from monitor.storage.files import check_target
from monitor.storage.session_reader import StoredSession
from monitor.storage.signal_file import GAP, SIMULATED, Annotation, as_raw, write_signal

_NOT_FINITE = "BAD_not_finite"  # an annotation over samples that arrived as NaN or infinity
_ROUNDING_SECONDS = 1e-3  # so that an annotation at the very end of a part is kept

_LEAST_LEAD_RANGE = 30.0  # from this to a thousand times as much, a lead survives being stored as microvolts

_TASK = "monitoring"


@dataclass
class _Part:
    """Signal of one form. A stream that returns with other channels or another rate begins a new part."""

    layout: Layout
    blocks: list[tuple[float, Floats]]  # each one's start in seconds, and its (n_channels, n_samples) microvolts


@dataclass(frozen=True)
class Stretch:
    """A session's signal for as long as it keeps one form, ready to be written."""

    layout: Layout
    start: float  # seconds of the session
    signal: Floats  # (n_channels, n_samples) finite microvolts
    notes: list[Annotation]  # timed from its start

    @property
    def channels(self) -> tuple[str, ...]:
        """The labels of the signal's rows: the EEG's, and then any lead's."""
        layout = self.layout
        if layout.heart is None:
            return layout.channels
        label = layout.labels[layout.heart]
        return *layout.channels, "PPG" if is_pulse(label) or is_pulse(layout.ignored.get(label, "")) else "ECG"


def write(session: StoredSession, out: Path, overwrite: bool, warn: Callable[[str], None]) -> list[Path]:
    """Write a session's EEG as FIF, BDF or EDF, and return the files that were written.

    Each change of channels or rate begins another file, named like `out` with `part2-`, `part3-`, ... in front.
    """
    written: list[Path] = []
    for stretch in stretches(session):
        path = out.with_name(f"part{len(written) + 1}-{out.name}") if written else out
        check_target(path, overwrite)
        layout = stretch.layout
        moment = session.day_clock().at(stretch.start)
        started = moment and moment.replace(microsecond=0)
        warnings = write_signal(
            path, stretch.signal, stretch.channels, layout.rate, stretch.notes, layout.simulated, started
        )
        for warning in warnings:
            warn(warning)
        written.append(path)
    return written


def stretches(session: StoredSession, with_words: bool = True) -> Iterator[Stretch]:
    """A session's signal with its annotations. Without `with_words`, they hold nothing that a user typed."""
    notes = _annotations(session, with_words)
    for part in _parts(session):
        if part.blocks:
            start = part.blocks[0][0]
            signal, bad_stretches = _join(part)
            stop = start + signal.shape[1] / part.layout.rate + _ROUNDING_SECONDS
            yield Stretch(part.layout, start, signal, [*_notes_between(notes, start, stop), *bad_stretches])


def _parts(session: StoredSession) -> Iterator[_Part]:
    """A session's signal, split wherever its channels or its rate change. A part may have no blocks."""
    position = Position()
    layout = session.layout
    part = _Part(layout, [])
    for item in session.items():
        if isinstance(item, Layout):
            layout = item
            if _form(layout) != _form(part.layout):
                yield part
                part = _Part(layout, [])
        elif isinstance(item, Samples) and len(item.values):
            lead = layout.lead(item.values)
            rows = [layout.microvolts(item.values), *([] if lead is None else [lead])]
            part.blocks.append((position.time, np.vstack(rows).astype(np.float32)))
        position.advance(item)
    yield part


def _form(layout: Layout) -> tuple[object, ...]:
    return layout.channels, layout.rate, layout.has_heart


def _storable(lead: Floats) -> Floats:
    """A lead with its lost values drawn over. Its unit is unknown, so it is scaled by thousands if need be."""
    known = np.flatnonzero(np.isfinite(lead))
    if not len(known) or not np.ptp(lead[known]):
        return np.zeros_like(lead)
    filled = np.interp(np.arange(len(lead)), known, lead[known])
    n_thousands = np.ceil(np.log10(_LEAST_LEAD_RANGE / np.ptp(filled)) / 3)
    return np.asarray((filled - np.median(filled)) * 1000**n_thousands if n_thousands else filled)


def _join(part: _Part) -> tuple[Floats, list[Annotation]]:
    """Join a part's blocks into one (n_channels, n_samples) array, with annotations of where it is filled in.

    None of the formats can leave a sample out, so the last value is held over each gap, and over values that are not
    finite. The part is emptied on the way, to free its memory.
    """
    rate = part.layout.rate
    start = part.blocks[0][0]
    last_time, last_block = part.blocks[-1]
    n_samples = round((last_time - start) * rate) + last_block.shape[1]
    signal = np.zeros((len(last_block), n_samples), np.float32)
    n_eeg = len(part.layout.channels)
    notes = []
    end = 0  # the index after the last sample that is filled in
    part.blocks.reverse()
    while part.blocks:
        time, block = part.blocks.pop()
        first = round((time - start) * rate)
        if first > end:
            signal[:, end:first] = signal[:, end - 1, None]
            notes.append(Annotation(end / rate, (first - end) / rate, GAP))
        end = first + block.shape[1]
        broken = ~np.isfinite(block)
        broken[n_eeg:] = False  # a lead that is lost says nothing against the EEG
        if broken.any():
            columns = np.flatnonzero(broken.any(axis=0))
            notes.append(Annotation((first + columns[0]) / rate, (np.ptp(columns) + 1) / rate, _NOT_FINITE))
            before_block = signal[:, max(0, first - 1), None]  # (n_channels, 1)
            block = np.where(broken, before_block, block)
        signal[:, first:end] = block
    if part.layout.has_heart:
        signal[-1] = _storable(signal[-1])
    return signal, notes


def _annotations(session: StoredSession, with_words: bool) -> list[Annotation]:
    """A session's markers, log, alerts and acknowledgements as annotations, in the session's time."""
    notes = [Annotation(marker.time, 0, _marker_label(marker, with_words)) for marker in session.markers()]
    notes += [Annotation(notice.time, 0, notice.text) for notice in session.log() if with_words]
    notes += [Annotation(start, end - start, "standby") for start, end in session.watch_log().standbys]
    for episode in session.alert_log().episodes:
        alert = episode.alert
        end = episode.end_or(session.seconds)
        notes.append(Annotation(alert.time, end - alert.time, f"alert/{alert.rule}"))
        if episode.verdict:
            notes.append(Annotation(alert.time, end - alert.time, f"{episode.verdict}/{alert.rule}"))
        for response in episode.acknowledgements:
            words = f": {response.note}" if response.note and with_words else ""
            notes.append(Annotation(response.time, 0, f"acknowledged/{alert.rule}{words}"))
        for remark in episode.remarks:
            if remark.note and with_words:
                notes.append(Annotation(alert.time, 0, f"note/{alert.rule}: {remark.note}"))
    return notes


def _marker_label(marker: Marker, with_words: bool) -> str:
    words = marker.text if with_words or not marker.typed else ""
    if marker.missed:
        return f"missed/{marker.missed}" + (f": {words}" if words else "")
    return words if with_words or not marker.typed else "mark"


def _notes_between(notes: Sequence[Annotation], start: float, stop: float) -> list[Annotation]:
    """The annotations that reach into a span of the session, timed from its start and cut off there."""
    return [
        Annotation(max(0, note.time - start), note.end - max(note.time, start), note.text)
        for note in notes
        if note.end >= start and note.time <= stop
    ]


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
    return as_raw(stretch.signal, stretch.channels, layout.rate, notes, started)
