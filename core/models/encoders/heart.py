"""The heart rate as a feature, beside those of the EEG."""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.models.encoders import Context

_LEAST_KNOWN = 0.5  # share of the calibration's windows that must have a rate


@dataclass(frozen=True)
class Heart:
    """Describes a window by the log of its heart rate over that at rest. An unknown rate reads as that at rest."""

    log_rest: float | None  # None if the rest had no rate, and then no rate can be compared with it
    share: ClassVar[float] = 0.05  # beside other encoders; it is a single feature

    @dataclass(frozen=True)
    class Options:
        """There are none."""

    @classmethod
    def fit(cls, windows: Floats, options: Options, context: Context) -> Self:
        """Take the calibration's mean for the rest. Raises InputError if too few windows have a rate."""
        rates = np.zeros(0) if context.heart_rates is None else context.heart_rates
        n_known = np.count_nonzero(~np.isnan(rates))
        if n_known < _LEAST_KNOWN * len(windows):
            raise InputError(
                f"The encoder heart needs a heart rate, and only {n_known} of {len(windows)} windows have one. "
                "Name the ECG or pulse channel with --heart, or leave that encoder out."
            )
        return cls.at_rest(rates)

    @classmethod
    def at_rest(cls, rates: Floats) -> Self:
        """An encoder whose reference is these (n_windows,) rates."""
        known = rates[~np.isnan(rates)]
        return cls(float(np.log(known).mean()) if len(known) else None)

    def encode(self, windows: Floats) -> Floats:
        """The EEG tells nothing of the heart, so each window reads as at rest until `feature` is added."""
        return np.zeros((len(windows), 1), np.float32)

    def feature(self, rates: Floats) -> Floats:
        """The (n_windows,) features of rates in beats a minute, which are NaN where unknown."""
        return np.asarray(np.nan_to_num(np.log(rates) - (math.nan if self.log_rest is None else self.log_rest)))
