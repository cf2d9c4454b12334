"""Recognising EEG that is unlike that of the people from whom a cross-person profile was made.

Such a profile is tested on people who shared an amplifier, a cap and a way of cleaning. Those shape the spectrum at
each site more than people differ in it, so the spectrum tells another laboratory's EEG from theirs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from core.arrays import Floats, thinned
from core.models.encoders.bands import band_powers
from core.signal.spectrum import cosines

_BANDS_HZ = tuple((low, low + 2) for low in range(1, 45, 2))
_MOST_WINDOWS = 300
_LIMIT = 1.3  # times the usual distance from one of the people to the nearest other


def _spectrum(windows: Floats) -> Floats:
    """The median log spectrum of cleaned windows, less its mean over all sites: (n_channels, n_bands)."""
    powers = band_powers(cosines(thinned(windows, _MOST_WINDOWS)), _BANDS_HZ)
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
