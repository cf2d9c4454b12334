"""The causal 1-45 Hz filter."""

import numpy as np
from scipy.signal import butter, sosfilt

from core.arrays import Floats
from core.signal.resample import RATE

BAND_HZ = (1.0, 45.0)
_HIGH_PASS_ORDER = 3  # a gentle lower edge keeps the ringing after a blink short
_LOW_PASS_ORDER = 10  # a steep upper edge puts 50 Hz mains 30 dB down
_SECTIONS = np.vstack(
    [
        butter(_HIGH_PASS_ORDER, BAND_HZ[0], "high", fs=RATE, output="sos"),
        butter(_LOW_PASS_ORDER, BAND_HZ[1], "low", fs=RATE, output="sos"),
    ]
)
DRIFT_ONLY = butter(1, 0.5, "high", fs=RATE, output="sos")  # for drawing the raw signal, which would leave its lane


class BandPass:
    """Filters a stream at RATE chunk by chunk, with Butterworth sections whose state is carried between chunks.

    Each channel's first sample is taken as its zero, so that an electrode's offset does not ring.
    """

    def __init__(self, n_channels: int, sections: Floats = _SECTIONS) -> None:
        self._sections = sections
        self._state = np.zeros((len(sections), n_channels, 2))
        self._offset: Floats | None = None

    def push(self, samples: Floats) -> Floats:
        """Filter the next (n_channels, n_samples) chunk, which may be empty."""
        if not samples.shape[1]:
            return samples
        if self._offset is None:
            self._offset = samples[:, :1].copy()
        filtered, self._state = sosfilt(self._sections, samples - self._offset, zi=self._state)
        return np.asarray(filtered)
