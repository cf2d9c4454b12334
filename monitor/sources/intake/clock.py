"""Finding dropouts and the true rate in raw time stamps, which jitter, repeat and step back."""

from collections.abc import Iterator

import numpy as np

from core.arrays import Floats
from core.live.events import NOW, Gap
from core.live.items import Samples, Trouble
from core.live.technical import RATE_MISMATCH
from core.signal.bridging import LONGEST_BRIDGE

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

    def push(self, values: Floats, stamps: Floats, last: bool = False) -> Iterator[Samples | Gap | Trouble]:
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

    def flush(self) -> Iterator[Samples | Gap | Trouble]:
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

    def _pass_on(self, values: Floats, stamps: Floats) -> Iterator[Samples | Trouble]:
        """Yield samples that have no gap among them. Once the history is full, measure jitter and rate each second."""
        yield Samples(values)
        self._history = np.concatenate([self._history, stamps])[-self._n_history :]
        self._n_unmeasured += len(stamps)
        if self._n_unmeasured < self._rate or len(self._history) < self._n_history:
            return
        self._n_unmeasured = 0
        self._tolerance = self._jitter_tolerance(self._history)
        yield from self._check_rate()

    def _check_rate(self) -> Iterator[Trouble]:
        """Measure the rate over the history, and yield a Trouble if a mismatch begins or ends."""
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
            yield Trouble(RATE_MISMATCH, message if has_mismatch else "")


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
