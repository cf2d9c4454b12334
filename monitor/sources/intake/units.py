"""From whatever unit a source uses to microvolts."""

import re

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.signal.bandpass import BandPass
from core.signal.resample import Resampler

MICROVOLTS_IN = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
_SPELLINGS = {
    "V": r"v|volts?|0",
    "mV": r"mv|millivolts?|-3",
    "uV": r"[uµμ]v|muv|micro ?v(olts?)?|-6",
    "nV": r"nv|nanovolts?|-9",
}
# Typical amplitudes in microvolts. A declared unit is believed over a wide range, since a cap may be off or
# shorted; a guess must land where EEG is. That range spans less than 1000, so at most one unit can fit.
BELIEVABLE_UV = 0.05, 5000.0
USUAL_UV = 1.0, 300.0


def unit_name(text: str) -> str | None:
    return next((name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, text.strip().lower())), None)


def amplitudes(signal: Floats, rate: float) -> Floats:
    """For each channel, 1.4826 times the median absolute value at 1-45 Hz: a standard deviation that blinks spare."""
    result = np.zeros(len(signal))
    for index, channel in enumerate(signal):
        if len(sound := channel[abs(channel) < 1e30].astype(float)):
            result[index] = 1.4826 * np.median(abs(BandPass(1).push(Resampler(rate).push(sound[None] - sound[0]))))
    return result


def gains(name: str, signal: Floats, rate: float, units: list[str], given: str | None) -> tuple[Floats, list[str]]:
    """Each EEG channel's factor to microvolts, and warnings."""
    if given:
        if (unit := unit_name(given)) is None:
            raise InputError(f'--unit is "{given}", but must be one of {", ".join(MICROVOLTS_IN)}.')
        return np.full(len(signal), MICROVOLTS_IN[unit]), []
    declared = np.array([MICROVOLTS_IN[unit_name(unit) or "uV"] for unit in units])
    sizes = amplitudes(signal, rate)
    if not (sizes > 0).any():
        return declared, []
    as_declared, size = np.median((sizes * declared)[sizes > 0]), np.median(sizes[sizes > 0])
    if BELIEVABLE_UV[0] <= as_declared <= BELIEVABLE_UV[1]:
        return declared, []
    said = f"declares {unit}" if (unit := unit_name(units[0])) else "declares no unit, and microvolts are usual"
    found = f'"{name}" {said}, which makes its amplitude {as_declared:.3g} uV.'
    for unit in ("V", "mV", "uV"):  # not nV: a cap that is off looks just like it
        if USUAL_UV[0] <= (amplitude := size * MICROVOLTS_IN[unit]) <= USUAL_UV[1]:
            return np.full(len(signal), MICROVOLTS_IN[unit]), [
                f"{found} It is read as {unit} ({amplitude:.3g} uV); --unit overrides that."
            ]
    raise InputError(f"{found} No usual unit makes that EEG. Check that the cap is on, or give the unit with --unit.")
