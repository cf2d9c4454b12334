"""Recognising EEG that a profile was not made for: another person's, another laboratory's, or an unusual moment.

`Novelty` judges single windows. A baseline would centre anyone on any profile, so a `Signature` compares two things
before it is subtracted:

- The *shape*: how the channels vary together. The head and the places of the electrodes set it, far more than mood.
  It is sharp, but changes when the cap is put on again, so it recognises a sitting.
- The *spectrum* of each channel. It is blunter, and mostly stays from day to day, so it recognises a person.

What changes within one sitting is kept out of both: the bands of the eyes and of muscle, each channel's own size, which
follows its contact, and whatever only a few electrodes do.

A profile of several people has a `Cohort` instead. They shared an amplifier, a cap and a way of cleaning. Those shape
the spectrum at each site more than people differ in it, so the spectrum tells another laboratory's EEG from theirs.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from core.arrays import Bools, Floats, thinned
from core.models.encoded_trials import EncodedTrials
from core.models.encoders.covariance import BANDS_HZ, band_covariances
from core.models.geometry import squared_distances
from core.signal.activity import Activity
from core.signal.spectrum import Bands, band_powers, cosines
from core.work import side_by_side

BLOCK_SECONDS = 20.0  # of EEG that is compared at a time
BLOCKS_JUDGED = 3  # the latest ones, on whose evidence the EEG is called unlike
SPECTRUM_LIMIT = 0.4  # of `spectrum_distance`; on real EEG a person's other days lie nearer, and strangers farther
_SHAPE_HZ = BANDS_HZ[1:4]  # theta, alpha and beta
_SPECTRUM_HZ = tuple((low, low + 2) for low in range(4, 30, 2))
_LEAST_POWER = 1e-6  # uV^2; keeps the logarithm of a flat channel finite
_DISTURBED_HZ = {"eye-movement": (0, 8), "eyes-closed": (7, 14), "muscle": (18, 45)}
_IQR_PER_SD = 1.35
_PERSON_DISTANCE = 0.3  # beyond sampling noise; on real EEG a person's other runs lie nearer, and strangers farther
_MOST_WINDOWS = 2000

_COHORT_HZ = tuple((low, low + 2) for low in range(1, 45, 2))
_MOST_COHORT_WINDOWS = 300
_LIMIT = 1.3  # times the usual distance from one of the people to the nearest other

_QUANTILE = 0.99  # of calibration windows, each measured against the other units
_MARGIN = 1.05  # the limit is this many times that quantile


def shapes_and_spectra(windows: Floats) -> tuple[Floats, Floats]:
    """Describe cleaned windows in the two ways by which people are told apart.

    The shapes, (n_windows, n_bands, n_channels, n_channels), are each band's covariance without its size. The spectra,
    (n_windows, n_channels, n_frequencies), are logarithms of power.
    """
    coefficients = cosines(windows)
    covariances = band_covariances(coefficients, _SHAPE_HZ)
    shapes = covariances / np.einsum("wbii->wb", covariances)[..., None, None]
    spectra = np.log(band_powers(coefficients, _SPECTRUM_HZ) + _LEAST_POWER)
    return shapes, spectra


def windows_in_block(spacing: float) -> int:
    """How many windows, so many seconds apart, make a block."""
    return max(2, round(BLOCK_SECONDS / spacing) - 1)


@dataclass(frozen=True)
class Block:
    """The shape and the spectrum of a stretch of EEG."""

    shape: Floats  # (n_bands, n_channels, n_channels)
    spectrum: Floats  # (n_channels, n_frequencies), each channel less its mean
    activities: frozenset[Activity] = frozenset()  # that were named in any of its windows

    @classmethod
    def of(cls, shapes: Floats, spectra: Floats, activities: frozenset[Activity] = frozenset()) -> Self:
        """Sum up the `shapes_and_spectra` of its windows."""
        spectrum = np.median(spectra, axis=0)
        return cls(shapes.mean(axis=0), spectrum - spectrum.mean(axis=1, keepdims=True), activities)

    @classmethod
    def mean(cls, blocks: Sequence[Self]) -> Self:
        """Several blocks as one."""
        shape = np.mean([each.shape for each in blocks], axis=0)
        spectrum = np.mean([each.spectrum for each in blocks], axis=0)
        return cls(shape, spectrum, frozenset().union(*(each.activities for each in blocks)))


@dataclass(frozen=True)
class Signature:
    """The mean shape and spectrum of one sitting's EEG, and how far a block of the same sitting may lie from it."""

    shape: Floats  # (n_bands, n_channels, n_channels)
    limit: float
    addition: int = 0  # that brought this sitting into the profile
    spectrum: Floats | None = None  # (n_channels, n_frequencies); not in format 2
    date: str = ""  # when it entered the profile, as in 2026-05-01 14:30; not in format 2

    @classmethod
    def fit(cls, windows: Floats, spacing: float, addition: int = 0, date: str = "") -> Self | None:
        """Learn from cleaned windows in the order of time, `spacing` seconds apart. None if they are too few."""
        size = windows_in_block(spacing)
        starts = thinned(np.arange(len(windows) // size + 1) * size, max(2, _MOST_WINDOWS // size))
        parts = [windows[start : start + size] for start in starts if start + size <= len(windows)]
        if len(parts) < 3:
            return None
        blocks = list(side_by_side(lambda part: Block.of(*shapes_and_spectra(part)), parts))
        mean = Block.mean(blocks)
        unlimited = cls(mean.shape, np.inf)
        # A block lies nearer to a mean that includes it than a new one will.
        own_distance = np.median([unlimited.distance(block.shape) for block in blocks])
        noise = own_distance * np.sqrt((len(blocks) + 1) / (len(blocks) - 1))
        return cls(mean.shape, float(np.hypot(noise, _PERSON_DISTANCE)), addition, mean.spectrum, date)

    def distance(self, shape: Floats, activities: Collection[Activity] = ()) -> float:
        """How far a block's mean shape lies: the spread of its correlations' log eigenvalues against the signature's.

        That is the affine-invariant distance for each channel, made robust by quartiles, and averaged over the bands.
        A band that the block's `activities` disturb cannot count against it.
        """
        relative = self._whitening @ _correlations(shape) @ self._whitening.swapaxes(1, 2)
        lower, upper = np.percentile(np.log(np.linalg.eigvalsh(relative)), [25, 75], axis=1)
        spreads = (upper - lower) / _IQR_PER_SD
        return float(min(spreads[kept].mean() for kept in _bands_to_try(_SHAPE_HZ, activities)))

    def spectrum_distance(self, spectrum: Floats, activities: Collection[Activity] = ()) -> float:
        """How far a block's spectrum lies: the root mean square difference, at the median channel. 0 without one."""
        if self.spectrum is None:
            return 0.0
        differences = spectrum - self.spectrum
        return float(
            min(np.median(differences[:, kept].std(axis=1)) for kept in _bands_to_try(_SPECTRUM_HZ, activities))
        )

    @cached_property
    def _whitening(self) -> Floats:
        return np.linalg.inv(np.linalg.cholesky(_correlations(self.shape)))


def _bands_to_try(bands: Bands, activities: Collection[Activity]) -> list[Bools]:
    """All the bands, and then for each activity those that it leaves alone."""
    middles = np.mean(bands, axis=1)
    disturbed = [_DISTURBED_HZ[activity] for activity in activities]
    return [np.ones(len(bands), bool), *((middles < low) | (middles > high) for low, high in disturbed)]


def _correlations(covariances: Floats) -> Floats:
    sizes = np.sqrt(np.einsum("bii->bi", covariances).astype(float))  # (n_bands, n_channels)
    return np.asarray(covariances / sizes[:, :, None] / sizes[:, None, :])


def _spectrum(windows: Floats) -> Floats:
    """The median log spectrum of cleaned windows, less its mean over all sites: (n_channels, n_bands)."""
    powers = band_powers(cosines(thinned(windows, _MOST_COHORT_WINDOWS)), _COHORT_HZ)
    spectrum = np.median(np.log(powers + 1e-9), axis=0)
    return np.asarray(spectrum - spectrum.mean())


def _distance(first: Floats, second: Floats) -> float:
    return float(np.sqrt(np.mean((first - second) ** 2)))


@dataclass(frozen=True)
class Cohort:
    """The spectra of a cross-person profile's people."""

    spectra: tuple[Floats, ...] = ()  # each (n_channels, n_bands)
    additions: tuple[int, ...] = ()  # that brought each person into the profile

    def joined_by(self, people: Sequence[Floats], addition: int) -> Self:
        """The cohort with more people, each given as cleaned (n_windows, n_channels, n_samples) microvolts."""
        spectra = tuple(_spectrum(windows) for windows in people)
        return replace(self, spectra=self.spectra + spectra, additions=self.additions + (addition,) * len(people))

    def without(self, addition: int) -> Self:
        """The cohort without the people whom one addition brought."""
        kept = [index for index, number in enumerate(self.additions) if number != addition]
        spectra = tuple(self.spectra[index] for index in kept)
        return replace(self, spectra=spectra, additions=tuple(self.additions[index] for index in kept))

    @property
    def can_compare(self) -> bool:
        """Whether there are enough people to know how much they differ."""
        return len(self.spectra) > 1

    def is_unlike(self, rest: Floats) -> bool:
        """Whether cleaned windows of rest lie clearly farther from these people than they do from each other."""
        if not self.can_compare:
            return False
        to_nearest_other = [
            min(_distance(spectrum, other) for other in self.spectra if other is not spectrum)
            for spectrum in self.spectra
        ]
        new = _spectrum(rest)
        to_nearest = min(_distance(new, spectrum) for spectrum in self.spectra)
        return to_nearest > _LIMIT * float(np.median(to_nearest_other))


@dataclass(frozen=True)
class Novelty:
    """Tells which windows are outside calibration, where a decoder's scores cannot be trusted.

    A window is outside when it is farther from every trial's mean than nearly all held-out windows were.
    """

    centres: Floats  # (n_trials, n_features): each trial's mean, and then each everyday stretch's
    limit: float  # Euclidean distance from the nearest centre

    @classmethod
    def fit(cls, examples: EncodedTrials) -> Self:
        """Set the limit from how far calibration windows lie from the nearest trial of another unit."""
        centres = examples.trial_means(examples.vectors)
        distances = np.sqrt(squared_distances(examples.vectors, centres))  # (n_windows, n_trials)

        # With a single unit, trials are left out instead. With a single trial, nothing can be.
        unit = examples.unit if examples.unit.any() else np.arange(len(centres))
        if unit.any():
            is_own_unit = unit[examples.trial, None] == unit  # (n_windows, n_trials)
            distances[is_own_unit] = np.inf

        nearest = distances.min(axis=1)
        return cls(centres, limit=_MARGIN * float(np.quantile(nearest, _QUANTILE)))

    def with_centres(self, n_trials: int, everyday: Sequence[Floats]) -> Self:
        """Count windows near the (n_features,) means of everyday stretches as inside too."""
        return replace(self, centres=np.vstack([self.centres[:n_trials], *everyday]))

    def is_outside(self, vectors: Floats) -> Bools:
        """Whether each of (n_windows, n_features) vectors is unlike anything in calibration."""
        from_central = vectors - self._central
        if np.vecdot(from_central, from_central).max(initial=0) <= self.limit**2:  # as most are; it spares the others
            return np.zeros(len(vectors), bool)
        return np.asarray(squared_distances(vectors, self.centres).min(axis=1) > self.limit**2)

    @cached_property
    def _central(self) -> Floats:
        """The centre that lies nearest to the mean of all."""
        return np.asarray(self.centres[squared_distances(self.centres.mean(axis=0)[None], self.centres).argmin()])
