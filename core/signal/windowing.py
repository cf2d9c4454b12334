"""From a stream of samples to band-passed, graded windows. Live, replay and calibration all pass through here.

A chunk is put in the order of the wanted channels, mended where its values are broken, and resampled to RATE. From it
come five tracks of equal length. The band-passed one becomes the windows; the others serve only to grade them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from core.arrays import Bools, Floats, Ints
from core.errors import InputError, listed
from core.signal.filters import MOST_BRIDGED, RATE, BandPass, Bridge, Resampler
from core.signal.heart import HeartMeter
from core.signal.montage import is_bank_naming, site, without_common_reference
from core.signal.quality import MOST_BAD, STUCK_UV, Inspector, State, UsualMuscle, common_signal, excess_muscle, is_poor

WINDOW_SECONDS = 2.0
HOP_SECONDS = 0.25
_LARGEST_UV = 1e7  # ten volts is a broken number, and would ring in the filter for seconds
_STUCK_RUN = 4  # steps in a row without a change, which is five equal samples
_SLACK = 1e-6  # of a sample, for times that are whole only up to rounding

# The tracks share one (_N_TRACKS, n_channels, n_samples) array, so that they are joined and trimmed together.
_FILTERED = 0  # the band-passed signal
_LOCAL = 1  # the same, less the signal common to all channels
_STEPS = 2  # first differences of the unfiltered signal, less those common to all channels
_LEVEL = 3  # the unfiltered signal, with its offset
_STUCK = 4  # 1 where a sample ends a run of _STUCK_RUN steps without a change, otherwise 0
_N_TRACKS = 5


@dataclass(frozen=True)
class Windows:
    """A batch of windows, with the time of each and the state of its channels. Indexing selects windows."""

    times: Floats  # (n_windows,) seconds, at each window's end
    signal: Floats  # (n_windows, n_channels, n_samples), band-passed and not yet referenced
    states: Ints  # (n_windows, n_channels) of quality.State
    muscle: Floats  # (n_windows, n_channels) rms microvolts, before any of it was reduced
    heart_rates: Floats  # (n_windows,) beats a minute; NaN where unknown

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: Ints | Bools | slice) -> Self:
        arrays = self.times, self.signal, self.states, self.muscle, self.heart_rates
        return type(self)(*(array[index] for array in arrays))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Put one or more batches end to end."""
        return cls(
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.signal for part in parts]),
            np.concatenate([part.states for part in parts]),
            np.concatenate([part.muscle for part in parts]),
            np.concatenate([part.heart_rates for part in parts]),
        )

    def rows(self, rows: Sequence[int]) -> Self:
        """Keep the windows at these rising indices. If that is all of them, as it mostly is live, nothing is copied."""
        return self if len(rows) == len(self) else self[np.array(rows, int)]

    def usable(self) -> Self:
        """Keep the windows that have enough good channels to give an estimate."""
        return self.rows([row for row, is_poor in enumerate(self.are_poor.tolist()) if not is_poor])

    @cached_property
    def are_poor(self) -> Bools:
        """Which windows have too many bad channels for that."""
        return is_poor(self.states)


def match_channels(wanted: Sequence[str], offered: Sequence[str]) -> Ints:
    """Find the index of each wanted channel among those offered, or -1 where it is missing.

    Raises InputError if more are missing than can be interpolated.
    """
    index_of = {name.casefold(): index for index, name in enumerate(offered)}
    if is_bank_naming(wanted) != is_bank_naming(offered):
        index_of = {}  # the socket C3 is not the site C3
    # A profile of format 1 may have kept the reference in its names.
    sites = [site(name) or name for name in without_common_reference(wanted)]
    spellings = zip(wanted, sites, strict=True)
    picks = np.array([index_of.get(name.casefold(), index_of.get(bare.casefold(), -1)) for name, bare in spellings])
    missing = [name for name, pick in zip(wanted, picks, strict=True) if pick < 0]
    if len(missing) <= MOST_BAD * len(wanted):
        return picks
    if is_bank_naming(offered):
        advice = "If this is a standard cap, name it, as in --channels biosemi32."
    elif not any(map(site, offered)):
        advice = "Give its sites in order with --channels, as in --channels Fp1,Fp2,C3,C4."
    else:
        advice = "Calibrate with this cap, or correct the names with --channels."
    raise InputError(
        f"The signal has the channels {listed(offered)}, but lacks {len(missing)} of the {len(wanted)} that the "
        f"profile needs ({listed(missing)}). {advice}"
    )


class Windower:
    """Cuts a stream into graded windows of `window` seconds, one ending at every multiple of `hop` seconds.

    No window spans a gap, unless it is bridged. Until `connect` says otherwise, the stream is taken to have
    `channels`, at RATE.

    Without `keeps_tense`, tense channels are interpolated like bad ones, and kept only where that would leave no
    estimate. That is how profiles of format 1 were calibrated.
    """

    def __init__(self, channels: Sequence[str], window: float, hop: float, keeps_tense: bool = True) -> None:
        self.channels = tuple(channels)
        self.unfiltered: Floats = np.zeros((len(channels), 0))  # the latest chunk at RATE, before the band-pass
        self._length = round(window * RATE)  # samples in a window
        self._hop = hop
        self._inspector = Inspector(channels, self._length)
        self._keeps_tense = keeps_tense
        self._usual_muscle = UsualMuscle()
        self._start = 0.0  # seconds, at which the present unbroken stretch began
        self._received = 0  # input samples since then
        self._rate = float(RATE)  # of the input
        self._bridge = Bridge(RATE, window)
        self.connect(channels, RATE)

    @property
    def time(self) -> float:
        """Seconds from the first sample to the end of the last, gaps included."""
        return self._start + (self._received + self._bridge.n_owed) / self._rate

    @property
    def analysed(self) -> float:
        """The time, in seconds, at which the band-passed samples end."""
        return self._end / RATE

    def connect(self, offered: Sequence[str], rate: float, has_heart: bool = False) -> None:
        """Declare the channels, the rate in Hz and any heart lead of what follows, and start the filters afresh.

        Raises InputError if too many of the wanted channels are missing.
        """
        self._picks = match_channels(self.channels, offered)
        self._absent = np.flatnonzero(self._picks < 0)
        self._present = np.flatnonzero(self._picks >= 0)
        # Settle the time so far at the old rate.
        self._start = self.time
        self._received = 0
        self._bridge.n_owed = 0
        self._rate = rate
        self.has_heart = has_heart
        self.skip(0)

    def skip(self, seconds: float) -> None:
        """Let time pass without signal, and start the filters afresh."""
        n_channels = len(self.channels)
        self._start = self.time + seconds
        self._received = 0
        self._resampler = Resampler(self._rate)
        self._bandpass = BandPass(n_channels)
        self.heart = HeartMeter(self._rate, self._start) if self.has_heart else None
        self._bridge = Bridge(self._rate, memory=2 * self._length / RATE)
        self._end = math.ceil(self._start * RATE - _SLACK)  # index after the newest analysed sample
        self._next_hop = self._first_hop_from(self._end + self._length)  # at which the next window ends

        # For mending, by channel.
        self._last_sound = np.zeros(n_channels)
        self._has_started = np.zeros(n_channels, bool)  # whether any value has been sound
        self._late_offset = np.zeros(n_channels)  # the first sound value, if broken ones came before it

        # What the next chunk needs of the past, at RATE.
        self._recent = np.zeros((n_channels, 0))  # the last _STUCK_RUN unfiltered samples
        self._past_tracks = np.zeros((_N_TRACKS, n_channels, 0), np.float32)  # at most one window long
        self._past_broken = np.zeros((n_channels, 0), bool)  # likewise

    def bridge(self, seconds: float) -> None:
        """Let a short loss pass, to be filled in when the next sample comes. The filters go on."""
        n_lost = round(seconds * self._rate)
        if self._bridge.open(self.time, n_lost):
            self._start += seconds - n_lost / self._rate
            if self.heart:
                self.heart.push(np.full(n_lost, np.nan))
        else:
            self.skip(seconds)

    def push(self, samples: Floats, lead: Floats | None = None) -> tuple[Windows, Floats]:
        """Take the next chunk, and return the windows that it completes and its band-passed samples.

        `samples` is (n_offered, n_samples) microvolts, and `lead` the heart's (n_samples,) values. The band-passed
        samples are (n_channels, n_new), at RATE.
        """
        if self.heart:
            self.heart.push(np.full(samples.shape[1], np.nan) if lead is None else lead)
        signal, broken_inputs = self._mend(np.asarray(samples[self._picks], float))
        if broken_inputs is not None:
            broken_inputs = np.pad(broken_inputs, ((0, 0), (self._bridge.n_owed, 0)))
        signal = self._bridge.fill(signal)
        new_broken = self._resample_flags(broken_inputs, signal.shape[1])
        self._received += signal.shape[1]
        new_tracks = self._tracks_of(self._resampler.push(signal))
        self._end += new_tracks.shape[-1]
        self.unfiltered = new_tracks[_LEVEL]

        tracks = np.concatenate([self._past_tracks, new_tracks], axis=-1)
        broken = np.concatenate([self._past_broken, new_broken], axis=-1)
        self._past_tracks = tracks[..., -self._length :]
        self._past_broken = broken[:, -self._length :]
        return self._due_windows(tracks, broken), new_tracks[_FILTERED]

    def _first_hop_from(self, sample: int) -> int:
        """The number of the first multiple of the hop that lies at or after this index of an analysed sample."""
        return math.ceil((sample - _SLACK) / RATE / self._hop)

    def _due_windows(self, tracks: Floats, broken: Bools) -> Windows:
        """Cut and grade the windows that are complete and not yet given. Both arrays end at the newest sample."""
        first_incomplete = self._first_hop_from(self._end + 1)
        if first_incomplete <= self._next_hop:
            return self._no_windows()
        times = np.arange(self._next_hop, first_incomplete) * self._hop
        self._next_hop = first_incomplete
        tracks_start = self._end - tracks.shape[-1]
        stops = np.floor(times * RATE + _SLACK).astype(int) - tracks_start  # where each window ends in the tracks

        filtered = self._cut(tracks[_FILTERED], stops).copy()  # its own, since muscle is reduced in place
        local = self._cut(tracks[_LOCAL], stops)
        states, muscle = self._inspector.states(
            filtered,
            local,
            steps=self._cut(tracks[_STEPS], stops),
            stuck=self._cut(tracks[_STUCK], stops),
            level=tracks[_LEVEL][:, stops - 1].T,
        )
        if broken.any():
            states[self._cut(broken, stops).any(axis=-1)] = State.MISSING
        states[:, self._absent] = State.MISSING.value
        heart_rates = self.heart.rates_at(times) if self.heart else np.full(len(times), np.nan)
        windows = Windows(times.round(6), filtered, states, muscle, heart_rates)
        self._grade_bridges(windows)
        self._keep_tense_channels(windows, local)
        return windows

    def _grade_bridges(self, windows: Windows) -> None:
        """Regrade, in place, the windows that span a loss: fair, or poor if too much of them is filled in."""
        seconds = self._length / RATE
        shares = self._bridge.seconds_in(windows.times, seconds) / seconds
        if shares.any():
            is_bridged = shares > _SLACK
            windows.states[is_bridged] = windows.states[is_bridged].clip(min=State.BRIDGED)
            windows.states[shares > MOST_BRIDGED] = State.MISSING

    def _keep_tense_channels(self, windows: Windows, local: Floats) -> None:
        """Regrade, in place, the channels whose muscle is near their usual level, and reduce that muscle."""
        muscle = windows.muscle
        limits = self._usual_muscle.clench_limits(windows.times, muscle)
        is_tense = (windows.states == State.MUSCLE.value) & (muscle <= limits)
        if not self._keeps_tense:
            is_tense &= is_poor(windows.states)[:, None]
        if is_tense.any():
            windows.states[is_tense] = State.TENSE
            windows.signal[is_tense] -= excess_muscle(local[is_tense], muscle[is_tense])

    def _no_windows(self) -> Windows:
        n_channels = len(self.channels)
        signal = np.zeros((0, n_channels, self._length), np.float32)
        return Windows(np.zeros(0), signal, np.zeros((0, n_channels), np.int8), np.zeros((0, n_channels)), np.zeros(0))

    def _cut(self, track: Floats, stops: Ints) -> Floats:
        """The (n_windows, n_channels, n_samples) windows of one track that end before `stops`. It may be a view."""
        first = int(stops[0]) - self._length
        if len(stops) == 1:
            return track[None, :, first : first + self._length]
        every_window = sliding_window_view(track, self._length, axis=1).swapaxes(0, 1)
        steps = np.diff(stops)
        if steps.min() == steps.max():
            return every_window[first : stops[-1] - self._length + 1 : steps[0]]
        return np.asarray(every_window[stops - self._length])

    def _mend(self, signal: Floats) -> tuple[Floats, Bools | None]:
        """Hold the last sound value over NaN and absurd ones, so that they never reach a filter.

        Also returns which samples were broken, or None if none was.
        """
        n_samples = signal.shape[1]
        if not n_samples:
            return signal, None
        broken = ~(abs(signal) < _LARGEST_UV)  # negated, so that NaN counts as broken
        if not self._has_started.all():
            self._note_starts(signal, broken)
        if self._late_offset.any():
            signal = signal - self._late_offset[:, None]
        any_broken = broken.any()
        if any_broken:
            candidates = np.column_stack([self._last_sound, signal])  # column 0 is from before this chunk
            sound_columns = np.where(broken, 0, np.arange(1, n_samples + 1))
            latest_sound = np.maximum.accumulate(sound_columns, axis=1)
            signal = np.take_along_axis(candidates, latest_sound, axis=1)
        self._last_sound = signal[:, -1]
        return signal, (broken if any_broken else None)

    def _note_starts(self, signal: Floats, broken: Bools) -> None:
        """Note the channels whose first sound value is in this chunk.

        A channel that begins broken holds zero, so its first sound value becomes its zero: no step rings.
        """
        starts_now = ~self._has_started & ~broken.all(axis=1)
        first_sound = broken.argmin(axis=1)
        starts_late = starts_now & ((first_sound > 0) | (self._received > 0))
        self._late_offset[starts_late] = signal[starts_late, first_sound[starts_late]]
        self._has_started |= starts_now

    def _resample_flags(self, broken: Bools | None, n_inputs: int) -> Bools:
        """Carry a chunk's broken flags over to RATE: each broken input marks the newest output at its arrival."""
        outputs_before = self._resampler.outputs(self._received)
        outputs_after = self._resampler.outputs(self._received + n_inputs)
        flags = np.zeros((len(self.channels), outputs_after - outputs_before), bool)
        if broken is None:
            return flags
        channels, inputs = np.nonzero(broken)
        distinct_inputs, inverse = np.unique(inputs, return_inverse=True)
        newest = np.array([self._resampler.outputs(self._received + int(index) + 1) - 1 for index in distinct_inputs])
        columns = newest[inverse] - outputs_before
        in_chunk = columns >= 0  # otherwise the newest output is the last of an earlier chunk
        flags[channels[in_chunk], columns[in_chunk]] = True
        self._past_broken[channels[~in_chunk], -1:] = True
        return flags

    def _tracks_of(self, signal: Floats) -> Floats:
        """The (_N_TRACKS, n_channels, n_samples) tracks of the next resampled chunk."""
        n_samples = signal.shape[1]
        if not n_samples:
            return self._past_tracks[..., :0]
        if not self._recent.shape[1]:
            self._recent = np.repeat(signal[:, :1], _STUCK_RUN, axis=1)
        extended = np.concatenate([self._recent, signal], axis=1)
        self._recent = extended[:, -_STUCK_RUN:]
        steps = extended[:, 1:] - extended[:, :-1]  # (n_channels, _STUCK_RUN - 1 + n_samples)
        is_still = abs(steps) < STUCK_UV

        tracks = np.empty((_N_TRACKS, *signal.shape), np.float32)
        tracks[_FILTERED] = tracks[_LOCAL] = self._bandpass.push(signal)
        tracks[_STEPS] = steps[:, -n_samples:]
        tracks[_LOCAL : _STEPS + 1] -= common_signal(tracks[_LOCAL : _STEPS + 1], self._present)
        tracks[_LEVEL] = signal
        tracks[_STUCK] = 0
        if is_still.any():
            tracks[_STUCK] = np.logical_and.reduce([is_still[:, lag : lag + n_samples] for lag in range(_STUCK_RUN)])
        return tracks


class Spacing:
    """Chooses windows that end at least `seconds` apart, from the time `first` on."""

    def __init__(self, seconds: float, first: float = -math.inf) -> None:
        self.seconds = seconds
        self._next_time = first

    def takes(self, time: float) -> bool:
        """Whether the window that ends at this time is due. If it is, the next is counted from it."""
        is_due = time >= self._next_time - _SLACK
        if is_due:
            self._next_time = time + self.seconds
        return is_due
