"""Planting a known emotion in real, unrated EEG, whose drift, blinks and muscle stay as they were recorded.

Each dimension turns two of the person's own rhythms up or down. A rhythm here is the part of one frequency band that
has a given smooth pattern on the scalp, as a patch of cortex would give. Bands, places and signs are drawn anew for
each person, and what is felt in a trial strays from what is rated.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfiltfilt

from core.live.items import Layout, Samples
from core.signal.montage import positions
from monitor import read_recording

PLANTED = "arousal", "valence"
_BANDS_HZ = (4, 7), (8, 12), (13, 20), (20, 30)
_PATCH_WIDTH = 0.5  # chord on the unit sphere
_RATING_ERROR = 0.6  # points
_ONSET_SECONDS = 0.7  # over which a feeling comes and goes


@dataclass(frozen=True)
class Feeling:
    """A stretch in which the person feels something. `ratings` are of PLANTED."""

    onset: float
    seconds: float
    ratings: tuple[float, ...]


@dataclass(frozen=True)
class Excerpt:
    """Signal in memory, as a source."""

    layout: Layout
    samples: np.ndarray  # (n_channels, n_samples)

    def items(self):
        yield self.layout
        yield Samples(self.samples.T)


class PlantedPerson:
    """`strength` is the log amplitude by which a rhythm changes for a rating point."""

    def __init__(self, file, strength, seed):
        self._signal = signal = read_recording(file)
        self.seconds = int(signal.samples.shape[1] / signal.rate)
        self.rng = np.random.default_rng([seed, int(file.stem[1:])])
        self._strength = strength
        sites = positions(signal.channels)
        self._rhythms = []  # each with its dimension's index, its band, its pattern and its sign
        for dimension in range(len(PLANTED)):
            for band in self.rng.permutation(_BANDS_HZ)[:2]:
                pattern = np.exp(-((sites - self.rng.choice(sites)) ** 2).sum(axis=1) / (2 * _PATCH_WIDTH**2))
                pattern -= pattern.mean()
                self._rhythms.append((dimension, band, pattern / np.linalg.norm(pattern), self.rng.choice([-1, 1])))

    def excerpt(self, start, stop, feelings=()):
        """The recording between two times, with feelings whose onsets count from `start`."""
        rate = round(self._signal.rate)
        original = self._signal.samples[:, start * rate : stop * rate]
        felt = np.zeros((len(PLANTED), original.shape[1]))  # rating points from neutral
        for feeling in feelings:
            points = self.rng.normal(np.subtract(feeling.ratings, 5), _RATING_ERROR)
            felt[:, feeling.onset * rate : (feeling.onset + feeling.seconds) * rate] = points[:, None]
        felt = gaussian_filter1d(felt, _ONSET_SECONDS * rate)

        samples = original.copy()
        for dimension, band, pattern, sign in self._rhythms:
            rhythm = sosfiltfilt(butter(4, band, "bandpass", fs=rate, output="sos"), pattern @ original)
            samples += np.outer(pattern, rhythm * np.expm1(sign * self._strength * felt[dimension]))
        channels = self._signal.channels
        layout = Layout("planted", rate, channels, tuple(range(len(channels))), channels, (1.0,) * len(channels))
        return Excerpt(layout, samples)
