"""The one door through which samples enter: dropouts in their time stamps, empty samples and triggers become items."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from core.arrays import Floats, Ints
from core.live.events import NOW, RATE_MISMATCH, Gap, Marker
from core.live.items import Fault, Item, Layout, Position, Samples
from core.signal.filters import LONGEST_BRIDGE
from monitor.sources.intake.header import TRIGGER

RATE_TOLERANCE = 0.05  # share by which the measured rate may differ from the declared one
_SHORTEST_GAP = 0.03  # seconds; a shorter loss is not looked for
_OVER_JITTER = 2.5  # a step is a jump at this many times the usual longest wait between chunks
_LONGEST_JITTER = 1.5  # seconds; a longer step is a jump however chunks are spaced
_CONFIRM_SECONDS = 0.5  # a late chunk is caught up with in this time; a lost one never is
_HISTORY_SECONDS = 5.0  # of stamps, from which jitter and rate are measured
_MOST_LOSSES = 0.02  # share of the steps between otherwise even stamps; more long ones are a habit of the sender
_STEP_BACK = 1.0  # seconds; more is a clock that was reset
_LONGEST_GAP = 86_400.0  # seconds; more is a change of clock, as from the computer's to Unix time
_BURST_STEP = 0.3  # of the sampling period; stamps that usually lie closer tell when samples arrived, not were taken
_BETWEEN_BURSTS = 3.0  # sampling periods
_FEWEST_BURSTS = 3

_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's status in the higher ones
_BUSIEST_TRIGGER = 0.2  # share of samples at which a column may change and still be a trigger
_PULSE_EDGES = 2  # changes allowed beyond that share, so that a short chunk may hold one pulse
_LARGEST_CODE = 1e15  # trigger values are clipped to this, so that they fit an integer


class Clock:
    """Watches the time stamps of one run of samples for dropouts and for a rate other than the declared one.

    Samples pass at once, unless their stamps jump: then they wait until it is clear whether any were lost.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._n_confirm = round(_CONFIRM_SECONDS * rate)
        self._n_history = round(_HISTORY_SECONDS * rate)
        self._newest = -np.inf  # the highest mended stamp so far
        self._offset = 0.0  # seconds added to every stamp, to undo resets of the sender's clock
        self._history = np.zeros(0)  # mended stamps of the samples passed on, with the gaps closed
        self._waiting: tuple[Floats, Floats] | None = None  # values and stamps from an unconfirmed jump on
        self._tolerance = np.inf  # seconds; a longer step between stamps is a jump
        self._n_unmeasured = 0  # samples passed on since jitter and rate were last measured
        self._has_mismatch = False

    def push(self, values: Floats, stamps: Floats, last: bool = False) -> Iterator[Samples | Gap | Fault]:
        """Yield (n_samples, n_columns) values with the dropouts among them, and any change in the rate's alert.

        `stamps` are in seconds. With `last`, a jump is judged at once, without waiting for more samples.
        """
        stamps = self._mend(stamps)
        if self._waiting:
            held_values, held_stamps = self._waiting
            values = np.concatenate([held_values, values])
            stamps = np.concatenate([held_stamps, stamps])
            self._waiting = None
        if len(self._history) < self._rate and len(stamps):  # too little history yet, so the new stamps count too
            self._tolerance = self._jitter_tolerance(np.append(self._history, stamps[: self._n_history]))

        n_judged = 0  # 1 once the jump to the first of `stamps` has been dealt with
        while len(stamps):
            stop = self._next_jump(stamps, n_judged)
            if stop:
                yield from self._pass_on(values[:stop], stamps[:stop])
                values = values[stop:]
                stamps = stamps[stop:]
                n_judged = 0
                continue
            lost = self._lost_seconds(stamps[: self._n_confirm])
            if lost and len(stamps) < self._n_confirm and not last:
                self._waiting = values, stamps
                return
            if lost:
                yield Gap(NOW, lost, "samples lost") if lost < _LONGEST_GAP else Gap(NOW, 0, "the clock jumped")
                self._history = self._history + lost
            n_judged = 1

    @property
    def n_waiting(self) -> float:
        """The number of samples held back, with those that seem to be lost before them."""
        if not self._waiting:
            return 0
        _, stamps = self._waiting
        lost = self._lost_seconds(stamps)
        n_lost = lost * self._rate if lost < _LONGEST_GAP else 0
        return len(stamps) + n_lost

    def flush(self) -> Iterator[Samples | Gap | Fault]:
        """Yield the samples held back, judging their jump on what has come so far."""
        if self._waiting:
            values, _ = self._waiting
            yield from self.push(values[:0], np.zeros(0), last=True)

    def _mend(self, stamps: Floats) -> Floats:
        """Make stamps that never fall. After a small step back they stand still; after a reset they go on as before."""
        stamps = self._fill_missing(stamps + self._offset)
        while len(stamps):
            highest = np.maximum(np.maximum.accumulate(stamps), self._newest)
            resets = np.flatnonzero(highest - stamps > _STEP_BACK)
            if not len(resets):
                self._newest = highest[-1]
                return np.asarray(highest)
            reset = resets[0]
            shift = highest[reset] - stamps[reset]
            stamps[reset] = highest[reset]
            stamps[reset + 1 :] += shift
            self._offset += shift
        return stamps

    def _fill_missing(self, stamps: Floats) -> Floats:
        """Replace each NaN or infinite stamp with the last finite one before it."""
        is_finite = np.isfinite(stamps)
        if is_finite.all():
            return stamps
        if np.isfinite(self._newest):
            before_first = self._newest
        elif is_finite.any():
            before_first = stamps[is_finite][0]
        else:
            before_first = 0
        padded = np.append(before_first, stamps)
        own_index = np.where(is_finite, np.arange(1, len(padded)), 0)  # into `padded`
        return padded[np.maximum.accumulate(own_index)]

    def _next_jump(self, stamps: Floats, start: int) -> int:
        """The index of the first stamp from `start` on that comes after a jump, or len(stamps) if none does."""
        previous = self._history[-1] if len(self._history) else stamps[0]
        steps = np.diff(stamps, prepend=previous)
        jumps = np.flatnonzero(steps[start:] > self._tolerance) + start
        return int(jumps[0]) if len(jumps) else len(stamps)

    def _jitter_tolerance(self, stamps: Floats) -> float:
        """The longest step between stamps, in seconds, that is still taken for jitter."""
        steps = np.sort(np.diff(stamps))
        is_long = steps > 1.5 / self._rate
        is_even = len(steps) > 0 and steps[0] > 0.5 / self._rate and is_long.mean() <= _MOST_LOSSES
        if is_even:  # lost packets must not pass for jitter, however often they come
            steps = steps[~is_long | (steps > LONGEST_BRIDGE + 1 / self._rate)]
        # The longest two steps may be dropouts themselves, so the third longest tells how chunks are spaced.
        spacing = float(steps[-3]) if len(steps) >= 3 else 0
        return max(_SHORTEST_GAP + 1 / self._rate, min(_OVER_JITTER * spacing, _LONGEST_JITTER))

    def _lost_seconds(self, after: Floats) -> float:
        """How much signal is missing between the history and the stamps `after` a jump; 0 if they were only late."""
        before = self._history[-self._n_confirm :]
        # Counting at the declared rate, each stamp on either side gives a time for the first sample after the jump.
        expected = before - np.arange(-len(before), 0) / self._rate
        observed = after - np.arange(len(after)) / self._rate
        has_caught_up = observed.min() - np.median(expected) < self._tolerance / 2
        if has_caught_up:
            return 0
        next_jumps = np.flatnonzero(np.diff(after) > self._tolerance)  # each of those is a loss of its own
        n_unbroken = next_jumps[0] + 1 if len(next_jumps) else len(after)
        return float(np.median(observed[:n_unbroken]) - np.median(expected))

    def _pass_on(self, values: Floats, stamps: Floats) -> Iterator[Samples | Fault]:
        """Yield samples that have no gap among them. Once the history is full, measure jitter and rate each second."""
        yield Samples(values)
        self._history = np.concatenate([self._history, stamps])[-self._n_history :]
        self._n_unmeasured += len(stamps)
        if self._n_unmeasured < self._rate or len(self._history) < self._n_history:
            return
        self._n_unmeasured = 0
        self._tolerance = self._jitter_tolerance(self._history)
        yield from self._check_rate()

    def _check_rate(self) -> Iterator[Fault]:
        """Measure the rate over the history, and yield a Fault if a mismatch begins or ends."""
        measured = rate_of(self._history, lag=self._n_history // 2)
        if not measured:
            return  # stamps that stand still tell nothing
        hysteresis = 0.5 if self._has_mismatch else 1
        # A chunk's worth of jitter is not a wrong rate.
        jitter_share = self._tolerance / _OVER_JITTER / _HISTORY_SECONDS
        has_mismatch = abs(measured / self._rate - 1) > RATE_TOLERANCE * hysteresis + jitter_share
        if has_mismatch != self._has_mismatch:
            self._has_mismatch = has_mismatch
            message = (
                f"The signal comes at {measured:.0f} samples a second and not {self._rate:g}, so estimates are "
                f"unreliable. Check the link; if {measured:.0f} is the true rate, add --rate {measured:.0f}."
            )
            yield Fault(RATE_MISMATCH, message if has_mismatch else "")


def rate_of(stamps: Floats, lag: int) -> float:
    """The samples a second, from the median span of `lag` samples. 0 if the stamps do not rise.

    Where samples are stamped as each burst of them arrives, such a span is off by up to a burst. Only the last sample
    of a burst then has a true stamp, so the rate comes from those.
    """
    span = float(np.median(stamps[lag:] - stamps[:-lag]))
    steps = np.diff(stamps)
    period = (span if span > 0 else stamps[-1] - stamps[0]) / (lag if span > 0 else len(steps))
    ends = np.flatnonzero(steps > _BETWEEN_BURSTS * period)
    if period > 0 and len(ends) >= _FEWEST_BURSTS and np.median(steps) < _BURST_STEP * period:
        apart = max(1, len(ends) // 3)
        seconds = stamps[ends[apart:]] - stamps[ends[:-apart]]
        if seconds.min() > 0 and steps[ends].sum() > (stamps[-1] - stamps[0]) / 2:
            return float(np.median((ends[apart:] - ends[:-apart]) / seconds))
    return lag / span if span > 0 else 0


def _unused_inputs(first_levels: Ints) -> Ints:
    """The bits of each trigger that are high for want of a cable: the top ones of 16, if high from the start."""
    unused = np.zeros_like(first_levels)
    for bits in (0xF000, 0xF800, 0xFC00, 0xFE00, 0xFF00):
        unused[(first_levels & bits == bits) & (first_levels & _TRIGGER_BITS != _TRIGGER_BITS)] = bits
    return unused


def _code_text(code: float) -> str:
    """BrainFlow's markers may have fractions, such as 1.5."""
    return str(int(code)) if float(code).is_integer() else f"{code:.7g}"


class Intake:
    """Turns one unbroken run of samples with one layout into items, and advances `position` over them.

    A sample is "empty" if none of its EEG channels is finite.
    """

    def __init__(self, layout: Layout, position: Position) -> None:
        self._layout = layout
        self._position = position
        self._clock = Clock(layout.rate)
        self._triggers = [index for index, label in enumerate(layout.labels) if layout.ignored.get(label) == TRIGGER]
        self._is_named_status = np.array([layout.labels[index].lower() == "status" for index in self._triggers], bool)
        is_scaled = layout.name.lower().endswith((".edf", ".bdf", ".gdf"))
        self._has_fractions = ["marker" in layout.labels[index].lower() and not is_scaled for index in self._triggers]
        self._last_codes: Floats | None = None  # (1, n_triggers), at the end of the chunk before
        self._idle_levels: Floats | None = None  # (n_triggers,)
        self._masks = np.full(len(self._triggers), -1)  # of the bits that are the code: all, unless some are a status
        self._n_empty = 0  # empty samples not yet reported as a dropout

    def push(self, values: Floats, stamps: Floats | None) -> Iterator[Item]:
        """Yield the items in (n_samples, n_columns) values, whose stamps, if they have any, are in seconds."""
        return self._emit([Samples(values)] if stamps is None else self._clock.push(values, stamps))

    @property
    def n_held(self) -> float:
        """The number of samples pushed whose time has not been counted yet."""
        return self._n_empty + self._clock.n_waiting

    def flush(self) -> Iterator[Item]:
        """Yield whatever is still held back, when no more samples are expected."""
        yield from self._emit(self._clock.flush())
        yield from self._report_empty()

    def pause(self, seconds: float, cause: str) -> Iterator[Item]:
        """Yield a gap that the source knows of. What follows it is another stretch, so it is never bridged."""
        yield from self.flush()
        gap = Gap(NOW, seconds, cause)
        self._position.advance(gap)
        yield gap

    def _emit(self, items: Iterable[Item]) -> Iterator[Item]:
        """Pass on the clock's items, looking among their samples for empty ones and for triggers."""
        for item in items:
            if isinstance(item, Samples):
                yield from self._emit_samples(item.values)
            elif isinstance(item, Gap):
                yield self._pass_loss(item)
            else:
                yield item

    def _pass_loss(self, dropout: Gap) -> Gap:
        """Move past a loss, and return it. One that is short enough is bridged, and lasts whole samples."""
        rate = self._layout.rate
        n_lost = round(dropout.seconds * rate)
        if 0 < n_lost <= LONGEST_BRIDGE * rate:
            dropout = replace(dropout, seconds=n_lost / rate, bridged=True)
        self._position.advance(dropout)
        return dropout

    def _emit_samples(self, values: Floats) -> Iterator[Item]:
        """Yield empty samples as dropouts, and the others with their markers."""
        for stretch, has_eeg in self._stretches(values):
            if not has_eeg:
                self._n_empty += len(stretch)
                if self._n_empty >= self._layout.rate:  # time must move on during a long dropout
                    yield from self._report_empty()
            elif len(stretch):
                yield from self._report_empty()
                markers = self._markers(stretch)
                samples = Samples(stretch)
                self._position.advance(samples)
                yield samples
                yield from markers

    def _stretches(self, values: Floats) -> list[tuple[Floats, bool]]:
        """Cut values where empty samples begin or end, and say of each stretch whether it has EEG.

        Single broken channels are left for the pipeline to mend.
        """
        if np.isfinite(values).all():
            return [(values, True)]
        eeg = values[:, list(self._layout.picks)]
        has_eeg = np.asarray(np.isfinite(eeg).any(axis=1))
        edges = np.flatnonzero(np.diff(has_eeg)) + 1
        starts = np.append(0, edges)
        return list(zip(np.split(values, edges), has_eeg[starts], strict=True))

    def _report_empty(self) -> Iterator[Item]:
        """Yield the empty samples counted so far as one dropout."""
        if self._n_empty:
            dropout = Gap(NOW, self._n_empty / self._layout.rate, "samples lost or not numbers")
            self._n_empty = 0
            yield self._pass_loss(dropout)

    def _markers(self, values: Floats) -> list[Marker]:
        """A marker wherever a trigger column changes to a code other than 0. `values` begin at the present position."""
        if not self._triggers:
            return []
        levels = values[:, self._triggers].astype(float)  # (n_samples, n_triggers)
        levels = np.nan_to_num(levels, posinf=0, neginf=0).clip(-_LARGEST_CODE, _LARGEST_CODE)
        fractions = (levels - levels.round()) * self._has_fractions
        levels = levels.round()  # EDF's scaling stores 2 as 1.999
        if self._idle_levels is None:
            # Some triggers rest at a negative number, like BrainAmp's at -1, and some with every input high.
            self._idle_levels = np.where(np.isin(levels[0], (0xFF, _TRIGGER_BITS)), levels[0], levels[0].clip(max=0))
            has_status = (levels[0] < 0) | (levels[0] > _TRIGGER_BITS) | self._is_named_status
            self._masks = np.where(has_status, _TRIGGER_BITS, -1) & ~_unused_inputs(levels[0].astype(np.int64))
        codes = np.where(levels == self._idle_levels, 0, levels.astype(np.int64) & self._masks)
        codes = np.where(fractions != 0, levels + fractions, codes)

        previous = codes[:1] if self._last_codes is None else self._last_codes
        self._last_codes = codes[-1:]
        changed = np.diff(codes, axis=0, prepend=previous) != 0
        is_trigger = changed.sum(axis=0) <= _PULSE_EDGES + _BUSIEST_TRIGGER * len(codes)
        rows, columns = np.nonzero(changed & (codes != 0) & is_trigger)
        start = self._position.time
        return [
            Marker(start + row / self._layout.rate, _code_text(codes[row, column]))
            for row, column in zip(rows.tolist(), columns, strict=True)
        ]
