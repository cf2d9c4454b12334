"""A session's EEG and heart lead as received, with its estimates as channels and its events as annotations."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.live.events import Marker
from core.live.items import Layout, Position, Samples
from core.signal.heart import is_pulse
from core.status.coverage import IN_DOUBT
from monitor.calibration.marked_trials import marked_rows
from monitor.storage.edf_file import BITS
from monitor.storage.files import check_target
from monitor.storage.ratings import RatingsReader
from monitor.storage.session_reader import StoredSession
from monitor.storage.signal_file import GAP, LONGEST_FILLED_GAP, part_path, write_signal
from monitor.storage.signals import Annotation, Spool, spooling

_NOT_FINITE = "BAD_not_finite"  # an annotation over samples that arrived as NaN or infinity
_ROUNDING_SECONDS = 1e-3  # so that an annotation at the very end of a part is kept
_LEAST_LEAD_RANGE = 30.0  # from this to a thousand times as much, a lead survives being stored as microvolts
# The lines of the log that are about the person. The others are the program's housekeeping.
_RATED = re.compile(r"Rated (([\d:]+) to ([\d:]+)): (.*)\.")
_BASELINE = re.compile(r"Baseline of ([\d.]+) s begun\.")


@dataclass(frozen=True)
class _Estimates:
    """Each rated dimension's course, with 0 where it was unknown, not validated or in doubt."""

    names: Sequence[str]
    times: Floats
    values: Floats  # (n_names, n_times)
    hop: float

    def at(self, times: Floats) -> Floats:
        """The (n_names, n_times) values that were on the screen."""
        latest = np.searchsorted(self.times, times + _ROUNDING_SECONDS) - 1
        is_current = (latest >= 0) & (times - self.times[latest] < self.hop + _ROUNDING_SECONDS)
        return np.asarray(self.values[:, latest] * is_current)


class Part:
    """A session's signal for as long as it keeps its channels and its rate, and has no long gap. It is a `Signal`.

    None of the formats can leave a sample out, so the last value is held over each gap, and over values that are not
    finite. `notes` are timed from its `start`, in seconds of the session.
    """

    def __init__(self, layout: Layout, start: float, spool: Spool, estimates: _Estimates | None) -> None:
        self.layout = layout
        self.start = start
        self.notes: list[Annotation] = []
        self.started: datetime | None = None
        self._spool = spool
        self._estimates = estimates
        self._last = np.where(np.arange(spool.shape[0]) < len(layout.channels), 0, np.nan)  # a lead has no zero
        self._lead_range = np.inf, -np.inf

    @property
    def end(self) -> float:
        """In seconds of the session."""
        return self.start + self._spool.shape[1] / self.layout.rate

    @property
    def channels(self) -> tuple[str, ...]:
        """The labels of the rows: the EEG's, any lead's, and the estimates'."""
        layout = self.layout
        label = "" if layout.heart is None else layout.labels[layout.heart]
        lead = "PPG" if is_pulse(label) or is_pulse(layout.ignored.get(label, "")) else "ECG"
        return *layout.channels, *[lead] * layout.has_heart, *(self._estimates.names if self._estimates else ())

    @property
    def shape(self) -> tuple[int, int]:
        """See `Signal`."""
        return len(self.channels), self._spool.shape[1]

    def add(self, time: float, block: Floats) -> None:
        """Take in (n_rows, n_samples) that begin at a time of the session."""
        rate = self.layout.rate
        if (n_lost := round((time - self.end) * rate)) > 0:
            self._mark(self.end - self.start, n_lost / rate, GAP)
            self._spool.hold(self._last, n_lost)
        is_known = np.isfinite(block)
        if not is_known.all():
            broken = np.flatnonzero(~is_known[: len(self.layout.channels)].all(axis=0))  # a lost lead spoils no EEG
            if len(broken):
                self._mark(self.end - self.start + broken[0] / rate, (np.ptp(broken) + 1) / rate, _NOT_FINITE)
            latest = np.maximum.accumulate(is_known * np.arange(1, block.shape[1] + 1), axis=1)
            block = np.take_along_axis(np.column_stack([self._last, block]), latest, axis=1)
        if self.layout.has_heart:
            least, most = self._lead_range
            self._lead_range = np.fmin.reduce(block[-1], initial=least), np.fmax.reduce(block[-1], initial=most)
        self._spool.append(block)
        self._last = block[:, -1]

    def _mark(self, time: float, seconds: float, text: str) -> None:
        last = self.notes[-1] if self.notes else None
        if last and last.text == text and time - last.end < _ROUNDING_SECONDS:
            self.notes[-1] = Annotation(last.time, time + seconds - last.time, text)
        else:
            self.notes.append(Annotation(time, seconds, text))

    def __getitem__(self, rows_and_columns: tuple[slice, slice]) -> Floats:
        block = self._spool[rows_and_columns]
        if self.layout.has_heart:
            block[-1] = self._storable(block[-1])
        if self._estimates is None:
            return block
        times = self.start + np.arange(*rows_and_columns[1].indices(self.shape[1])) / self.layout.rate
        return np.vstack([block, self._estimates.at(times)])

    def _storable(self, lead: Floats) -> Floats:
        """A lead's unit is unknown, so it is scaled by thousands if need be."""
        least, most = self._lead_range
        if not least < most:
            return np.zeros_like(lead)
        middle = (least + most) / 2
        n_thousands = np.ceil(np.log10(_LEAST_LEAD_RANGE / (most - least)) / 3)
        filled = np.where(np.isnan(lead), middle, lead)
        return np.asarray((filled - middle) * 1000**n_thousands if n_thousands else filled)


def write(session: StoredSession, out: Path, overwrite: bool, warn: Callable[[str], None]) -> list[Path]:
    """Write a session's EEG as FIF, BDF or EDF, a file for each part, and return those. Only FIF gets the estimates."""
    written: list[Path] = []
    for part in parts(session, out, with_estimates=out.suffix.lower() not in BITS):
        path = part_path(out, len(written))
        check_target(path, overwrite)
        layout = part.layout
        for warning in write_signal(path, part, part.channels, layout.rate, part.notes, layout.simulated, part.started):
            warn(warning)
        written.append(path)
    return written


def parts(session: StoredSession, near: Path, with_words: bool = True, with_estimates: bool = True) -> Iterator[Part]:
    """A session's signal, each part of which can be read until the next is asked for. It is kept on the disk of `near`.

    Without `with_words`, the annotations hold nothing that a user typed.
    """
    notes = _annotations(session, with_words)
    estimates = _estimates(session) if with_estimates else None
    day_clock = session.day_clock()

    def finished(part: Part) -> Part:
        part.notes += _notes_between(notes, part.start, part.end + _ROUNDING_SECONDS)
        moment = day_clock.at(part.start)
        part.started = moment and moment.replace(microsecond=0)
        return part

    part = None
    with ExitStack() as spool:
        for time, layout, block in _blocks(session):
            if part and (_form(layout) != _form(part.layout) or time - part.end > LONGEST_FILLED_GAP):
                yield finished(part)
                spool.close()
                part = None
            part = part or Part(layout, time, spool.enter_context(spooling(near, len(block))), estimates)
            part.add(time, block)
        if part:
            yield finished(part)


def _blocks(session: StoredSession) -> Iterator[tuple[float, Layout, Floats]]:
    """Each block's start, its layout, and its microvolts with any lead as a last row."""
    position = Position()
    layout = session.layout
    for item in session.items():
        if isinstance(item, Layout):
            layout = item
        elif isinstance(item, Samples) and len(item.values):
            lead = layout.lead(item.values)
            yield position.time, layout, np.vstack([layout.microvolts(item.values), *([] if lead is None else [lead])])
        position.advance(item)


def _form(layout: Layout) -> tuple[object, ...]:
    return layout.channels, layout.rate, layout.has_heart


def _estimates(session: StoredSession) -> _Estimates | None:
    names = session.rated_dimensions()
    if not names:
        return None
    believed = session.believed_values()
    columns = session.estimate_columns(["time", *(believed[name] for name in names)])
    values = np.nan_to_num(columns[1:]) * ~session.watch_log().are_in(IN_DOUBT, columns[0])
    return _Estimates(names, columns[0], values, session.about.hop)


def _annotations(session: StoredSession, with_words: bool) -> list[Annotation]:
    """A session's markers, ratings, baselines, alerts and responses as annotations, in the session's time."""
    notes = [Annotation(marker.time, 0, _marker_label(marker, with_words)) for marker in session.markers()]
    notes += _marked_trials(session)
    notes += _from_the_log(session, with_words)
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


def _marked_trials(session: StoredSession) -> list[Annotation]:
    """The trials and rests that markers frame. If those contradict each other, they stay mere markers."""
    try:
        rows = marked_rows(session.markers(), session.path, RatingsReader())
    except InputError:
        return []
    return [
        Annotation(float(row.onset), row.duration or 0, "trial" if row.trial.ratings else "rest", row.trial.ratings)
        for row in rows
    ]


def _from_the_log(session: StoredSession, with_words: bool) -> Iterator[Annotation]:
    """The baselines, the ratings that were not taken back, and notes whose alert had gone."""
    log = session.log()
    for index, notice in enumerate(log):
        if baseline := _BASELINE.fullmatch(notice.text):
            yield Annotation(notice.time, float(baseline[1]), "monitor/baseline")
        elif rated := _RATED.fullmatch(notice.text):
            span, start, stop, values = rated.groups()
            if not any(span in later.text and "was undone" in later.text for later in log[index:]):
                yield Annotation(
                    _seconds(start), _seconds(stop) - _seconds(start), f"rated: {values}", _ratings(values)
                )
        elif notice.text.startswith("Note on ") and with_words:
            yield Annotation(notice.time, 0, notice.text)


def _seconds(clock: str) -> int:
    return sum(int(part) * 60**power for power, part in enumerate(reversed(clock.split(":"))))


def _ratings(values: str) -> Mapping[str, float]:
    return {name: float(value) for name, value in re.findall(r"(\w+) ([\d.]+)", values)}


def _marker_label(marker: Marker, with_words: bool) -> str:
    words = marker.text if with_words or not marker.typed else ""
    if marker.missed:
        return f"missed/{marker.missed}" + (f": {words}" if words else "")
    return words if with_words or not marker.typed else "mark"


def _notes_between(notes: Sequence[Annotation], start: float, stop: float) -> list[Annotation]:
    """The annotations that reach into a span of the session, timed from its start and cut off there."""
    return [
        Annotation(max(0, note.time - start), note.end - max(note.time, start), note.text, note.ratings)
        for note in notes
        if note.end >= start and note.time <= stop
    ]
