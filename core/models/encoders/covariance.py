"""Filter-bank covariance matrices, shrunk, in the tangent space at a reference."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.arrays import Floats, thinned
from core.models.encoders import Context
from core.models.encoders.bands import Bands, band_slices
from core.models.encoders.scaling import in_batches
from core.models.encoders.tangent import FLOOR, shrink, tangent_vectors, whitening_of
from core.signal.spectrum import cosines

BANDS_HZ = ((1, 4), (4, 8), (8, 13), (13, 30), (30, 45))
_MOST_WINDOWS = 2000  # averaged for the reference


def band_covariances(coefficients: Floats, bands: Bands = BANDS_HZ) -> Floats:
    """The channels' covariance in each band, from the windows' `cosines`.

    It is (n_windows, n_bands, n_channels, n_channels) in uV^2, shrunk by FLOOR.
    """
    n_windows, n_channels, n_samples = coefficients.shape
    transposed = coefficients.swapaxes(1, 2).copy()  # of a matrix with its own view, NumPy takes a slower product
    covariances = np.empty((n_windows, len(bands), n_channels, n_channels), coefficients.dtype)
    for index, band in enumerate(band_slices(n_samples, bands)):
        np.matmul(coefficients[..., band], transposed[:, band], out=covariances[:, index])
    return shrink(covariances, FLOOR)


@dataclass(frozen=True)
class Covariance:
    """Describes a window by how its channels' covariance in each band differs from a reference covariance."""

    whitening: Floats  # (n_bands, n_channels, n_channels): the reference to the power -1/2

    @dataclass(frozen=True)
    class Options:
        """There is nothing to choose."""

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        """Take the mean covariance of the calibration windows as the reference."""
        return cls._referenced_to(windows)

    def recentred(self, rest: Floats) -> Self:
        """An encoder whose reference is the mean covariance of these windows of rest."""
        return self._referenced_to(rest)

    @classmethod
    def _referenced_to(cls, windows: Floats) -> Self:
        covariances = in_batches(lambda batch: band_covariances(cosines(batch)), thinned(windows, _MOST_WINDOWS))
        return cls(whitening_of(covariances.mean(axis=0, dtype=float)))

    def encode(self, windows: Floats) -> Floats:
        """The tangent vectors of all bands, end to end."""
        return self.encode_cosines(cosines(windows))

    def encode_cosines(self, coefficients: Floats) -> Floats:
        """See `Spectral`."""
        return tangent_vectors(band_covariances(coefficients), self.whitening)
