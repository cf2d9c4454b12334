"""What a sender or a file declares about its signal, and the user's corrections to that."""

from dataclasses import dataclass

from core.errors import InputError

CHANNEL_KEYS = "label", "type", "unit", "scaling_factor"  # the fields of a channel in LSL's and XDF's description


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


@dataclass(frozen=True)
class Overrides:
    """What the user says of a source that omits it or gets it wrong. Each field is the flag of that name."""

    rate: float | None = None
    unit: str | None = None
    channels: str | None = None  # the name of a cap, or a list of names
    stream: str | None = None  # which stream of an XDF file to read, by its name or source id
    heart: str | None = None  # the label of the ECG or pulse channel, or "none"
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
