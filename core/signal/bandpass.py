"""The causal 1-45 Hz filter."""

import numpy as np
from scipy.signal import butter, sosfilt

from core.arrays import Floats
from core.signal.resample import RATE

BAND_HZ = (1.0, 45.0)
# The steep upper edge puts 50 Hz mains 30 dB down; a gentle lower edge keeps the ringing after a blink short.
_SECTIONS = np.vstack(
    [butter(3, BAND_HZ[0], "high", fs=RATE, output="sos"), butter(10, BAND_HZ[1], "low", fs=RATE, output="sos")]
)


class BandPass:
    """Butterworth sections with carried state, started from the first sample so that an offset does not ring."""

    def __init__(self, n_channels: int) -> None:
        self._state = np.zeros((len(_SECTIONS), n_channels, 2))
        self._offset: Floats | None = None

    def push(self, samples: Floats) -> Floats:
        if not samples.shape[1]:
            return samples
        if self._offset is None:
            self._offset = samples[:, :1].copy()
        filtered, self._state = sosfilt(_SECTIONS, samples - self._offset, zi=self._state)
        return np.asarray(filtered)
