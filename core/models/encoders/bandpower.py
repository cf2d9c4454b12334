"""Differential entropy of each channel in each band."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from core.arrays import Floats
from core.models.encoders import Context, Scaler, in_batches
from core.signal.spectrum import band_powers, cosines

BANDS_HZ = ((1, 4), (4, 8), (8, 10), (10, 13), (13, 20), (20, 30), (30, 45))
_LEAST_POWER = 1e-6  # uV^2; keeps the logarithm of a flat channel finite


def differential_entropy(windows: Floats) -> Floats:
    """The entropy in nats of each band of each channel, as (n_windows, n_bands * n_channels).

    It is that of a Gaussian signal: half the log of 2 pi e times the power.
    """
    return _entropy(cosines(windows))


def _entropy(coefficients: Floats) -> Floats:
    power = band_powers(coefficients, BANDS_HZ).swapaxes(1, 2).reshape(len(coefficients), -1)
    return np.asarray(np.log(2 * np.pi * np.e * (power + _LEAST_POWER)) / 2)


@dataclass(frozen=True)
class BandPower:
    """Describes a window by the log power of each channel in seven fixed bands."""

    scaler: Scaler
    share: ClassVar[float] = 0.55  # beside other encoders: it has few features, each of which would count for much

    @dataclass(frozen=True)
    class Options:
        """There is nothing to choose."""

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        """Learn each feature's mean and spread."""
        return cls(Scaler.fit(in_batches(differential_entropy, windows)))

    def encode(self, windows: Floats) -> Floats:
        """The standardised differential entropies: (n_windows, n_bands * n_channels)."""
        return self.encode_cosines(cosines(windows))

    def encode_cosines(self, coefficients: Floats) -> Floats:
        """See `Spectral`."""
        return self.scaler.apply(_entropy(coefficients))

    def feature_names(self, channels: Sequence[str]) -> list[str]:
        """See `Naming`."""
        return [f"{channel}_{low}-{high}Hz" for low, high in BANDS_HZ for channel in channels]
