"""What a sender or a file declares about its signal, the user's corrections to that, and its unit."""

import re
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.signal.filters import BandPass, Resampler

PROBE_SECONDS = 30.0  # at the start of a file, by which its units, channels and leads are judged
TRIGGER = "trigger"  # the kind of a column whose codes become markers
CHANNEL_KEYS = "label", "type", "unit", "scaling_factor"  # the fields of a channel in LSL's and XDF's description

MICROVOLTS_IN = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
# The bare numbers are powers of ten, which is how mne-lsl gives a unit.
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
_GUESSED_UNITS = "V", "mV", "uV"  # not nV: a cap that is off looks just like it
_MEDIAN_TO_SD = 1.4826  # from the median absolute value of Gaussian noise to its standard deviation
_LEAST_MOVING = 0.1  # share of its samples at which a live channel changes
_LARGEST_VALUE = 1e30  # a larger one is left out, like NaN and infinity


@dataclass(frozen=True)
class Header:
    """What a sender or a file declares. Labels, types and units have an entry for every column; "" is "not said"."""

    name: str
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    rate: float  # Hz; 0 if not said
    scales: tuple[float, ...] = ()  # each column's factor from stored numbers to `units`; empty if none is needed
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    has_sure_types: bool = False  # they come from the format's own layout, so no column is judged by its behaviour
    other_leads: tuple[str, ...] = ()  # the names of heart leads that come beside it, and are taken only if asked for


@dataclass(frozen=True)
class Overrides:
    """What the user says of a source that omits it or gets it wrong. Each field is the flag of that name."""

    rate: float | None = None
    unit: str | None = None
    channels: str | None = None  # the name of a cap, or a list of names
    stream: str | None = None  # which stream of an XDF file to read, by its name or source id
    heart: str | None = None  # the label of the ECG or pulse channel, the name of its stream, or "none"
    scale: str | None = None  # of a study's ratings, as in "1-5"


def described_header(name: str, count: int, rate: float, rows: list[tuple[str, ...]], simulated: bool) -> Header:
    """Make the header of an LSL or XDF stream of `count` channels from its description.

    Each row holds one channel's CHANNEL_KEYS. Senders may describe fewer or more channels than they send.
    """
    undescribed = ("",) * len(CHANNEL_KEYS)
    padded = rows + [undescribed] * count
    labels, types, units, factors = zip(*padded[:count], strict=True)
    try:
        scales = tuple(float(factor or 1) for factor in factors)
    except ValueError as error:
        raise InputError(f'"{name}" has a scaling_factor that is not a number: {error}.') from None
    return Header(name, labels, types, units, rate, scales, simulated)


def with_column(header: Header, label: str, declared_type: str) -> Header:
    """The header with one more column, which has no unit."""
    return replace(
        header,
        labels=(*header.labels, label),
        types=(*header.types, declared_type),
        units=(*header.units, ""),
        scales=header.scales and (*header.scales, 1.0),
    )


def unit_name(text: str) -> str | None:
    """The key of MICROVOLTS_IN behind a spelling such as "microvolts", if there is one."""
    spelling = text.strip().lower()
    return next((name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, spelling)), None)


def amplitudes(signal: Floats, rate: float) -> Floats:
    """The typical amplitude at 1-45 Hz of each channel of (n_channels, n_samples), in the signal's own unit.

    It is a standard deviation estimated from the median absolute value, so blinks hardly move it. A channel that
    mostly stands still, as at its rail, gets 0.
    """
    result = np.zeros(len(signal))
    are_sound = abs(signal) < _LARGEST_VALUE
    alike: dict[bytes, list[int]] = {}  # channels with the same sound samples are filtered together
    for index, row in enumerate(are_sound):
        alike.setdefault(row.tobytes(), []).append(index)
    for rows in map(np.array, alike.values()):
        usable = signal[rows].compress(are_sound[rows[0]], axis=1)[:, 1:]  # some recorders begin with a row of zeros
        is_moving = (usable[:, 1:] != usable[:, :-1]).sum(axis=1) > _LEAST_MOVING * usable.shape[1]
        if is_moving.any():
            resampled = Resampler(rate).push(np.subtract(usable[is_moving], usable[is_moving, :1], dtype=float))
            filtered = BandPass(len(resampled)).push(resampled)
            result[rows[is_moving]] = _MEDIAN_TO_SD * np.median(abs(filtered), axis=1)
    return result


def gains(name: str, signal: Floats, rate: float, units: list[str], given: str | None) -> tuple[Floats, list[str]]:
    """Each EEG channel's factor to microvolts, and warnings.

    The unit `given` by the user is always obeyed. The declared `units` are believed if they give the signal,
    (n_channels, n_samples), a believable amplitude. Failing that the unit is guessed, or InputError raised.
    """
    if given:
        if (unit := unit_name(given)) is None:
            raise InputError(f'--unit is "{given}", but must be one of {", ".join(MICROVOLTS_IN)}.')
        return np.full(len(signal), MICROVOLTS_IN[unit]), []

    declared_gains = np.array([MICROVOLTS_IN[unit_name(unit) or "uV"] for unit in units])
    raw_amplitudes = amplitudes(signal, rate)
    is_moving = raw_amplitudes > 0
    if not is_moving.any():
        return declared_gains, []
    declared_uv = np.median((raw_amplitudes * declared_gains)[is_moving])
    if BELIEVABLE_UV[0] <= declared_uv <= BELIEVABLE_UV[1]:
        return declared_gains, []

    declared_unit = unit_name(units[0])
    said = f"declares {declared_unit}" if declared_unit else "declares no unit, and microvolts are usual"
    found = f'"{name}" {said}, which makes its amplitude {declared_uv:.3g} uV.'
    raw_amplitude = np.median(raw_amplitudes[is_moving])
    for unit in _GUESSED_UNITS:
        guessed_uv = raw_amplitude * MICROVOLTS_IN[unit]
        if USUAL_UV[0] <= guessed_uv <= USUAL_UV[1]:
            warning = f"{found} It is read as {unit} ({guessed_uv:.3g} uV); --unit overrides that."
            return np.full(len(signal), MICROVOLTS_IN[unit]), [warning]
    raise InputError(f"{found} No usual unit makes that EEG. Check that the cap is on, or give the unit with --unit.")
