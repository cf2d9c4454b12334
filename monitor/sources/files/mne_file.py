"""The formats that MNE reads, with their annotations and any BIDS tables beside them."""

from collections.abc import Generator, Iterable, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from core.arrays import Floats
from core.errors import InputError, listed
from monitor.sources.files import bids_sidecars
from monitor.sources.files.mne_formats import Opened, stored_units
from monitor.sources.files.reader import (
    BLOCK_VALUES,
    Chunk,
    Pause,
    RowMarker,
    markers_between,
    outside_warning,
)
from monitor.sources.intake.header import Header, with_column
from monitor.sources.intake.leads import kind_of_lead, lead_at
from monitor.storage.signal_file import GAP, SIMULATED

_SKIPPED = "BAD_ACQ_SKIP", GAP  # MNE's name and ours for a stretch that was not recorded
_JOINS = "edge boundary", "bad boundary"  # MNE's marks where two recordings were put together


class _Skip(NamedTuple):
    """Samples that are read as missing."""

    start: int
    stop: int
    columns: list[int]  # empty for all
    text: str


class MneReader:
    """A Reader through MNE. Annotations become markers and pauses, and what is not recorded or bad is NaN."""

    def __init__(self, opened: Opened, path: Path) -> None:
        self._path = path
        self._lead = opened.lead
        self._lead_start = opened.lead_start
        raw = opened.raw
        self._raw = raw
        self._rate: float = raw.info["sfreq"]
        self._n_rows = int(raw.n_times)
        self.n_samples: int | None = self._n_rows
        # MNE converts to volts. That is undone, so that --unit and the messages speak of the numbers in the file.
        units, scalings = zip(*stored_units(opened, path), strict=True)
        self._from_volts = 1 / np.array(scalings)

        self._warnings = opened.warnings
        self._is_simulated = False
        self._markers: list[RowMarker] = []
        self._skips: list[_Skip] = []
        self.first_time = float(raw.first_time)
        self.note_onsets: Floats = raw.annotations.onset
        self._pauses = {pause.row: pause for pause in opened.pauses}
        if opened.markers is None:
            notes = raw.annotations
            onsets = notes.onset - raw.first_time
            self._sort(list(zip(onsets, notes.duration, map(str, notes.description), strict=True)), notes.ch_names)
        else:
            self._markers = self._inside(opened.markers, "the file")
        bids_types: dict[str, str] = {}
        bad_names: list[str] = []
        try:
            self._read_bids_events()
            if table := bids_sidecars.sidecar(path, "channels"):
                bids_types, bad_names = bids_sidecars.channels(table)
        except InputError as error:  # the signal can be read without them
            self._warnings.append(f"{error} It is not used.")
        self._bad_columns = [
            index for index, name in enumerate(raw.ch_names) if name in (*bad_names, *raw.info["bads"])
        ]
        if self._bad_columns:
            names = listed(raw.ch_names[index] for index in self._bad_columns)
            self._warnings.append(f"Marked as bad, and so treated as missing: {names}.")
        self._warnings += _bad_stretch_warnings(self._skips, self._rate) + _projector_warnings(raw)
        self.pauses: Sequence[Pause] = sorted(pause for row, pause in self._pauses.items() if 0 < row < self._n_rows)

        types = [bids_types.get(name, kind) for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)]
        self.header = Header(
            name=path.name,
            labels=tuple(raw.ch_names),
            types=tuple(types),
            units=units,
            rate=self._rate,
            simulated=self._is_simulated,
            warnings=tuple(self._warnings),
            other_leads=opened.other_leads,
        )
        for label in self._lead.ch_names if self._lead else ():
            self.header = with_column(self.header, label, kind_of_lead(label))

    def chunks(self) -> Generator[Chunk, None, None]:
        """Read the file a block at a time. Raises InputError on reaching a damaged part."""
        n_rows = max(1, BLOCK_VALUES // len(self._from_volts))
        for start in range(0, self._n_rows, n_rows):
            stop = min(start + n_rows, self._n_rows)
            try:
                values = self._raw.get_data(start=start, stop=stop, verbose="error").T * self._from_volts
                if self._lead:
                    values = np.column_stack([values, self._lead_between(start, stop)])
            except (OSError, ValueError, RuntimeError, AssertionError, EOFError) as error:
                seconds = start / self._rate
                raise InputError(f"{self._path} is damaged or cut short after {seconds:.0f} s: {error}") from None
            values[:, self._bad_columns] = np.nan
            for skip in self._skips:
                values[max(0, skip.start - start) : max(0, skip.stop - start), skip.columns or slice(None)] = np.nan
            yield Chunk(values, markers=markers_between(self._markers, start, stop))

    def _lead_between(self, start: int, stop: int) -> Floats:
        """The heart's lead at some rows of the EEG, from its own rate."""
        places = (np.arange(start, stop) / self._rate - self._lead_start) * self._lead.info["sfreq"]
        step = self._lead.info["sfreq"] / self._rate
        first = max(0, int(places[0] - step) - 1)
        last = min(int(self._lead.n_times), int(places[-1] + step) + 3)
        values = self._lead.get_data(start=first, stop=last, verbose="error")[0] if first < last else np.zeros(0)
        return lead_at(places, np.arange(first, last), values, step)

    def _sort(
        self, notes: Sequence[tuple[float, float, str]], channels: Iterable[Sequence[str]], origin: str = "the file"
    ) -> None:
        """Sort notes, each an onset, a duration and a text, into markers, pauses and stretches that are not to be used.

        `channels` names those that each is about, if it is not about all.
        """
        markers = []
        for (onset, seconds, text), names in zip(notes, channels, strict=False):
            row = round(onset * self._rate)
            n_rows = round(np.nan_to_num(seconds, posinf=0) * self._rate)
            if text.lower().startswith("bad") and n_rows > 0:  # as MNE's own functions take it
                self._skips.append(_Skip(row, row + n_rows, [*map(self._raw.ch_names.index, names)], text))
            if text == SIMULATED:
                self._is_simulated = True
            elif text not in _SKIPPED:
                markers.append(RowMarker(row, text))
            if text.lower() in _JOINS:
                self._pauses.setdefault(row, Pause(row, 0, "two recordings were joined"))
        self._markers += self._inside(markers, origin)

    def _inside(self, markers: Sequence[RowMarker], origin: str) -> list[RowMarker]:
        """The markers that lie within the samples, or at their very edge. Any others get a warning."""
        inside = [marker for marker in markers if -1 <= marker.row <= self._n_rows]
        if len(inside) < len(markers):
            self._warnings.append(outside_warning(len(markers) - len(inside), origin))
        return [marker._replace(row=min(max(marker.row, 0), self._n_rows - 1)) for marker in inside]

    def _read_bids_events(self) -> None:
        """Add the events of a BIDS table. They replace the file's own markers at the same samples."""
        table = bids_sidecars.sidecar(self._path, "events")
        if table is None:
            return
        events, warnings = bids_sidecars.events(table)
        self._warnings += warnings
        rows = {round(onset * self._rate) + near for onset, _, _ in events for near in (-1, 0, 1)}
        self._markers = [marker for marker in self._markers if marker.row not in rows]
        self._sort(events, repeat(()), table.name)


def _bad_stretch_warnings(skips: Sequence[_Skip], rate: float) -> list[str]:
    marked = {skip[:2]: skip.text for skip in skips if skip.text not in _SKIPPED}  # BIDS may repeat the file's own
    seconds = sum(stop - start for start, stop in marked) / rate
    names = listed(dict.fromkeys(marked.values()))
    return [f"{seconds:.1f} s are annotated as bad, and so treated as missing: {names}."] if marked else []


def _projector_warnings(raw: Any) -> list[str]:
    """An average reference does not matter, since cleaning makes one anyway."""
    eeg = {name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "eeg"}
    waiting = [
        each["desc"]
        for each in raw.info["projs"]
        if not each["active"] and eeg & set(each["data"]["col_names"]) and np.ptp(each["data"]["data"]) > 0
    ]
    warning = (
        f"These projectors are not applied: {listed(waiting)}. mne.Epochs does apply them, so this signal may be "
        "outside a calibration on epochs. Call apply_proj() on the Raw, or treat both alike."
    )
    return [warning] if waiting else []
