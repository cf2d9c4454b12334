"""Profiles of people whose projections have a known size, noise and drift, made without any EEG."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from core.calibration.profile import FeatureExtractor, Profile, Trial
from core.calibration.scales import DimensionModel
from core.calibration.validation import Verdict
from core.models.decoders import Decoded

NAMES = "arousal", "valence"
CORNERS = np.resize([(8, 2), (2, 8), (8, 8), (2, 2)], (40, 2)).astype(float)
TRIAL_SECONDS = 20


@dataclass(frozen=True)
class Column:
    """A decoder whose projection is one feature, in rating points from neutral."""

    index: int

    def decode(self, vectors):
        return Decoded(vectors[:, self.index])


def errors(seconds, noise, drift, rng, lasting=60):
    """One row a second. Windows of 2 s overlap by half, and drift lasts about so many seconds."""
    white = rng.normal(size=(seconds + 300, 2, 2))
    fast = lfilter([0.5**0.5] * 2, 1, white[..., 0], axis=0)
    kept = np.exp(-1 / lasting)
    slow = lfilter([np.sqrt(1 - kept**2)], [1, -kept], white[..., 1], axis=0)
    return (noise * fast + drift * slow)[300:]


def person(noise, drift, ratings=CORNERS, slope=2.0, gain=1 / 6, reach=3):
    """By default a lane shows half of its projection."""
    rng = np.random.default_rng(0)
    felt = rng.normal(ratings - 5, 0.7)
    trial = np.repeat(np.arange(len(ratings)), TRIAL_SECONDS)
    projections = felt[trial] + errors(len(trial), noise, drift, rng)
    verdict = Verdict(True, 20, 20)
    models = {
        name: DimensionModel(verdict, Column(index), slope, reach, reach, 4, projections[:, index], gain=gain)
        for index, name in enumerate(NAMES)
    }
    trials = tuple(Trial("", dict(zip(NAMES, row, strict=True))) for row in ratings)
    extractor = FeatureExtractor((), 2, "", None, None, False)
    return Profile(extractor, "", trials, projections, trial, models, None, False, ())
