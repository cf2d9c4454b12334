"""Choosing the heart's lead by its signal, and bringing one that comes apart from the EEG to the EEG's samples."""

import re
import threading
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from core.arrays import Floats
from core.errors import InputError, listed
from core.live.events import Gap
from core.live.items import Layout, Samples
from core.signal.heart import SPAN_SECONDS, HeartMeter, could_be_lead, is_pulse, named_leads
from monitor.sources.intake.header import PROBE_SECONDS
from monitor.sources.intake.samples import Clock

DELAY_SECONDS = 1.25  # by which a live stream's lead is put late, so that the EEG need not wait for its bursts
_KEPT_SECONDS = 40.0  # of a live lead; more than the EEG's ring buffer holds
_MOST_SLIP = 0.4  # seconds by which two live streams may move apart, before the lead is set anew
_BREAK_SECONDS = 0.1  # of lead that is then left out, so that no interval between beats spans the cut
_SHORTEST_FITTED = 20.0  # seconds of stamps, from which their own rate is believed
_RATES = 20, 250  # beats a minute, between which a column that seldom changes holds a rate and not a wave
_SELDOM = 0.05  # of the samples
_COUNTING = 0.9  # of a counter's or a clock's changes are steps up
_OTHER_SENSORS = re.compile(r"acc|gyr|imu|mag|telem|gsr|eda|resp|temp|eeg|mark", re.IGNORECASE)


class NoSuchLead(InputError):
    """What --heart names is none of a source's own channels."""


def no_such_lead(given: str, source: str, channels: Sequence[str], others: Sequence[str]) -> NoSuchLead:
    """The refusal of a --heart, which says what could be given in its place."""
    offer = f" The lead could be {listed(others, len(others))}." if others else ""
    return NoSuchLead(
        f'--heart is "{given}", but "{source}" has the channels {listed(channels, len(channels))}.{offer}'
    )


def usable_leads(columns: Iterable[int], sample: Floats, rate: float) -> list[int]:
    """Those of some columns of (n_samples, n_columns) values that could hold a wave, with the clearest beats first."""
    usable = [column for column in columns if _could_be_wave(sample[:, column], rate)]
    if len(usable) < 2:
        return usable
    seconds = {column: _seconds_with_beats(sample[:, column], rate) for column in usable}
    return sorted(usable, key=lambda column: 2 * seconds[column] < max(seconds.values()))  # else the order stands


def lead_of_stream(labels: Sequence[str], types: Sequence[str], sample: Floats, rate: float) -> int:
    """Which column of a stream that the user has named is the lead."""
    columns = named_leads(labels, types) or [index for index, label in enumerate(labels) if could_be_lead(label)]
    return next(iter([*usable_leads(columns, sample, rate), *columns]), 0)


def claim_of_stream(name: str, content: str, labels: Sequence[str] = ()) -> int:
    """How surely a stream is a heart's lead: 2 if it says so, 0 if it says that it is something else, and else 1."""
    if named_leads([content, *labels], [""] * (1 + len(labels))):
        return 2
    if _OTHER_SENSORS.search(content) or not could_be_lead(content):
        return 0
    return 2 if named_leads([name], [""]) else 1


def kind_of_lead(*words: str) -> str:
    """What a lead is, from its labels and types."""
    return "pulse" if any(map(is_pulse, words)) else "ECG"


def with_lead(layout: Layout, label: str, kind: str) -> Layout:
    """The layout with one more column, which is the heart's lead."""
    label = f"{label} (heart)" if label in layout.labels else label
    ignored = {**layout.ignored, label: kind}
    return replace(layout, labels=(*layout.labels, label), ignored=ignored, heart=len(layout.labels))


def lead_at(times: Floats, own_times: Floats, values: Floats, n_averaged: float) -> Floats:
    """Bring a heart lead of another rate to the EEG's times. It is NaN beyond its own.

    A faster lead is first averaged over as many of its samples as fall between two of the EEG's.
    """
    if len(values) < 2:
        return np.full(len(times), np.nan)
    size = 2 * int(n_averaged / 2) + 1
    smooth = np.convolve(np.pad(values, size // 2, "edge"), np.ones(size) / size, "valid")
    return np.asarray(np.interp(times, own_times, smooth, left=np.nan, right=np.nan))


def evened(stamps: Floats, rate: float) -> Floats:
    """The times at which a stream's samples were taken, from stamps that may tell when their bursts were sent.

    Between real gaps the stamps are fitted to a line, which is then moved to the earliest of them.
    """
    clock = Clock(rate)
    pieces = np.array_split(stamps, 1 + len(stamps) // round(PROBE_SECONDS * rate))
    items = [item for piece in pieces for item in clock.push(piece[:, None], piece)]
    runs: list[list[Floats]] = [[]]
    for item in (*items, *clock.flush()):
        if isinstance(item, Samples):
            runs[-1].append(item.values[:, 0])
        elif isinstance(item, Gap):
            runs.append([])
    return np.maximum.accumulate(np.concatenate([_on_a_line(np.concatenate(run), rate) for run in runs if run]))


def _on_a_line(stamps: Floats, rate: float) -> Floats:
    counts = np.arange(len(stamps))
    is_long = len(stamps) > _SHORTEST_FITTED * rate
    line = counts * (np.polyfit(counts, stamps - stamps[0], 1)[0] if is_long else 1 / rate)
    return np.asarray(line + np.quantile(stamps - line, 0.01))


def _could_be_wave(values: Floats, rate: float) -> bool:
    """Whether a column is neither marked bad, nor a counter, nor a rate. A lead may be flat until it is attached."""
    finite = values[np.isfinite(values)].astype(float)
    if len(finite) < 2:
        return len(values) < rate
    steps = np.diff(finite)
    moves = steps[steps != 0]
    is_rate = len(moves) < _SELDOM * len(steps) and _RATES[0] <= np.median(finite) <= _RATES[1]
    is_counter = len(moves) > _SELDOM * len(steps) and np.mean(moves > 0) > _COUNTING
    return not (is_rate or is_counter)


def _seconds_with_beats(values: Floats, rate: float) -> int:
    meter = HeartMeter(rate)
    meter.push(values[: round(PROBE_SECONDS * rate)].astype(float))
    return int(np.isfinite(meter.rates_at(np.arange(SPAN_SECONDS, PROBE_SECONDS) + 0.5)).sum())


class LeadBuffer:
    """Takes a live lead from one thread, and gives it out to another, a value for each sample of the EEG.

    It counts samples, and looks at their arrival only to keep the two streams together. So the lead's stamps may be of
    any clock. What is given out lies DELAY_SECONDS back, and is NaN where nothing came.
    """

    def __init__(self) -> None:
        self.label = ""  # empty until a lead has been found
        self.kind = ""
        self._lock = threading.Lock()
        self._rate = 1.0
        self._clock = Clock(self._rate)
        self._values: Floats = np.zeros(0)
        self._n_added = 0
        self._arrival = 0.0  # of the newest sample
        self._cursor = -np.inf  # the place of the last value given out, counted in the lead's samples
        self._blank_until = -np.inf  # likewise
        self._last_in_step = -np.inf  # when the cursor was last where it was due

    def begin(self, label: str, kind: str, rate: float) -> None:
        """Begin a stream of `rate` Hz. Nothing before it leads up to it."""
        with self._lock:
            self._rate = rate
            self._clock = Clock(rate)
            self._values = np.zeros(0)
            self._cursor = -np.inf
            self.kind = kind
            self.label = label

    def add(self, values: Floats, stamps: Floats, arrival: float) -> None:
        """Take (n_samples,) values that have just come, with their sender's stamps."""
        n_kept = round(_KEPT_SECONDS * self._rate)
        blocks = []
        for item in self._clock.push(values[:, None], stamps):
            if isinstance(item, Samples):
                blocks.append(item.values[:, 0])
            elif isinstance(item, Gap):
                blocks.append(np.full(min(n_kept, round(item.seconds * self._rate)), np.nan))
        if blocks:
            with self._lock:
                self._values = np.concatenate([self._values, *blocks])[-n_kept:]
                self._n_added += sum(map(len, blocks))
                self._arrival = arrival - self._clock.n_waiting / self._rate

    def beside(self, eeg: Floats, eeg_rate: float, arrival: float) -> Floats:
        """Add the lead as a column to the next (n_samples, n_columns) of the EEG, whose last came at `arrival`."""
        with self._lock:
            step = self._rate / eeg_rate
            due = self._n_added + (arrival - self._arrival - DELAY_SECONDS) * self._rate - len(eeg) * step
            self._keep_up_with(due, arrival)
            places = self._cursor + step * np.arange(1, len(eeg) + 1)
            self._cursor = places[-1]
            own_places = np.arange(self._n_added - len(self._values), self._n_added)
            is_near = (own_places > places[0] - step - 2) & (own_places < places[-1] + step + 2)
            lead = lead_at(places, own_places[is_near], self._values[is_near], step)
            lead[places < self._blank_until] = np.nan
        return np.column_stack([eeg, lead.astype(np.result_type(eeg.dtype, np.float32))])

    def _keep_up_with(self, due: float, now: float) -> None:
        """Move the cursor to where it is due, if it is far from there, or has been off for longer than a burst."""
        slip = abs(self._cursor - due) / self._rate
        if slip <= _MOST_SLIP:
            self._last_in_step = now
        elif slip > DELAY_SECONDS or now - self._last_in_step > DELAY_SECONDS:
            self._cursor = due
            self._blank_until = due + _BREAK_SECONDS * self._rate
            self._last_in_step = now
