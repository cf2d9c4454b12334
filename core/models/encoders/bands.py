"""A filter bank on single windows, by the discrete cosine transform."""

from collections.abc import Sequence

from scipy.fft import dct

from core.arrays import Floats
from core.signal.resample import RATE


def split_bands(windows: Floats, bands: Sequence[tuple[float, float]]) -> list[Floats]:
    """Split windows into bands, given as (low, high) in Hz, each an array of (..., n_coefficients).

    The coefficients are scaled so that their sum of squares is the band's power.
    The transform mirrors the window, so it leaks little without a taper and every sample counts in full.
    """
    n_samples = windows.shape[-1]
    coefficients = dct(windows, norm="ortho") / n_samples**0.5
    per_hertz = 2 * n_samples / RATE  # coefficients, which span 0 Hz to half the rate
    return [coefficients[..., round(low * per_hertz) : round(high * per_hertz)] for low, high in bands]
