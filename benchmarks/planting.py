"""Planting a known emotion in real, unrated EEG, whose drift, blinks and muscle stay as they were recorded.

A planted effect proves only its own shape, so there are two. Both are drawn anew for each person, and what is felt in
a trial strays from what is rated.
"""

import zlib
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfiltfilt, welch

from benchmarks.real import folder
from core.calibration.profile import Trial
from core.live.items import Layout, Samples
from core.signal.cleaning import mapping_onto
from core.signal.montage import positions
from core.signal.windowing import Windower
from monitor import read_recording
from monitor.calibration.trials import cut
from monitor.storage.trials_table import read_table

PLANTED = "arousal", "valence"
_RATING_ERROR = 0.6  # points
_ONSET_SECONDS = 0.7  # over which a feeling comes and goes


@dataclass(frozen=True)
class Feeling:
    """A stretch in which the person feels something. `ratings` begin with those of PLANTED."""

    onset: int
    seconds: int
    ratings: tuple[float, ...]
    creep: int = 0  # seconds over which it grows from nothing, if it is not sudden


@dataclass(frozen=True)
class Excerpt:
    """Signal in memory, as a source."""

    layout: Layout
    samples: np.ndarray  # (n_channels, n_samples)

    def items(self):
        yield self.layout
        yield Samples(self.samples.T)


class PlantedPerson:
    """A recording, and how emotion changes it. A subclass gives the shape of that change."""

    def __init__(self, file, strength, seed):
        self.rng = np.random.default_rng([seed, zlib.crc32(file.stem.encode())])
        self.strength = strength
        self.use_recording(file)
        self.draw_shape()

    def use_recording(self, file):
        """Go on with another recording of the same person and cap."""
        signal = read_recording(file)
        self.channels = signal.channels
        self.rate = round(signal.rate)
        self.seconds = signal.samples.shape[1] // self.rate
        self._samples = signal.samples

    def excerpt(self, start, stop, feelings=()):
        """The recording between two times, with feelings whose onsets count from `start`."""
        rate = self.rate
        original = self._samples[:, start * rate : stop * rate]
        felt = np.zeros((len(PLANTED), original.shape[1]))  # rating points from neutral
        for feeling in feelings:
            points = self.rng.normal(np.subtract(feeling.ratings[: len(PLANTED)], 5), _RATING_ERROR)
            stretch = felt[:, feeling.onset * rate : (feeling.onset + feeling.seconds) * rate]
            grown = np.arange(1, stretch.shape[1] + 1) / max(1, feeling.creep * rate)
            stretch[:] = points[:, None] * grown.clip(0, 1)
        felt = gaussian_filter1d(felt, _ONSET_SECONDS * rate)
        samples = original + self.change(original, felt) if feelings and self.strength else original
        n_channels = len(self.channels)
        layout = Layout("planted", rate, self.channels, tuple(range(n_channels)), self.channels, (1.0,) * n_channels)
        return Excerpt(layout, samples)

    def sitting(self, start, names, ratings, rest, trial):
        """A rest and then a trial for each row of ratings, as stretches to calibrate on, and their seconds in all."""
        feelings = [Feeling(rest + index * trial, trial, tuple(row)) for index, row in enumerate(ratings.tolist())]
        seconds = rest + len(feelings) * trial
        spans = [(0, rest), *((feeling.onset, feeling.onset + trial) for feeling in feelings)]
        trials = [Trial("rest", {}, is_baseline=True)]
        trials += [Trial(f"at {each.onset} s", dict(zip(names, each.ratings, strict=True))) for each in feelings]
        windows = cut(self.excerpt(start, start + seconds, feelings), Windower(self.channels, 2, 1), 2, spans)
        return list(zip(trials, windows, strict=True)), seconds

    def in_band(self, band, signal):
        return sosfiltfilt(butter(4, band, "bandpass", fs=self.rate, output="sos"), signal)


class Rhythms(PlantedPerson):
    """An invented shape: each dimension turns two of the person's own rhythms up or down.

    A rhythm here is the part of one band that has a given smooth pattern on the scalp, as a patch of cortex would give.
    `strength` is the log amplitude by which it changes for a rating point.
    """

    BANDS_HZ = (4, 7), (8, 12), (13, 20), (20, 30)
    PATCH_WIDTH = 0.5  # chord on the unit sphere

    def draw_shape(self):
        sites = positions(self.channels)
        self._rhythms = []  # each with its dimension's index, its band, its pattern and its sign
        for dimension in range(len(PLANTED)):
            for band in self.rng.permutation(self.BANDS_HZ)[:2]:
                pattern = np.exp(-((sites - self.rng.choice(sites)) ** 2).sum(axis=1) / (2 * self.PATCH_WIDTH**2))
                pattern -= pattern.mean()
                self._rhythms.append((dimension, band, pattern / np.linalg.norm(pattern), self.rng.choice([-1, 1])))

    def change(self, original, felt):
        return sum(
            np.outer(pattern, self.in_band(band, pattern @ original) * np.expm1(sign * self.strength * felt[dimension]))
            for dimension, band, pattern, sign in self._rhythms
        )


class Borrowed(PlantedPerson):
    """A real shape: each dimension changes every band at every site as a task did in one person of SAM-40.

    At a `strength` of 1, a rating of 8 differs from one of 2 as that person's tasks differed from their rest.
    """

    BANDS_HZ = (1, 4), (4, 8), (8, 13), (13, 30), (30, 45)

    def draw_shape(self):
        people = sorted({row.trial.subject for row in _task_rows()})
        contrasts = [_task_contrast(person) for person in self.rng.choice(people, len(PLANTED), replace=False)]
        on_this_cap = [mapping_onto(self.channels, channels) @ contrast for channels, contrast in contrasts]
        self._gains = np.transpose(on_this_cap) * self.strength / 6  # (n_bands, n_channels, n_dimensions), a point

    def change(self, original, felt):
        referenced = original - original.mean(axis=0)
        bands = zip(self.BANDS_HZ, self._gains, strict=True)
        return sum(self.in_band(band, referenced) * np.expm1(gains @ felt) for band, gains in bands)


@cache
def _task_rows():
    return read_table(folder("sam40") / "trials.csv")


@cache
def _task_contrast(person):
    """A SAM-40 person's channels, and the (n_channels, n_bands) log amplitude in their tasks less that at rest."""
    amplitudes = {False: [], True: []}
    for row in (row for row in _task_rows() if row.trial.subject == person):
        signal = read_recording(row.file)
        samples = signal.samples[:, round(row.onset * signal.rate) : round((row.onset + row.duration) * signal.rate)]
        hertz, density = welch(samples - samples.mean(axis=0), signal.rate, average="median")
        powers = [density[:, (hertz >= low) & (hertz < high)].sum(axis=1) for low, high in Borrowed.BANDS_HZ]
        amplitudes[row.trial.ratings["arousal"] >= 5].append(np.log(powers).T / 2)
    return signal.channels, np.mean(amplitudes[True], axis=0) - np.mean(amplitudes[False], axis=0)
