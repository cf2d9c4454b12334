"""What a sender or a file declares about its signal, and the user's corrections to that."""

from dataclasses import dataclass

from core.errors import InputError


@dataclass(frozen=True)
class Header:
    """What a sender or a file declares. Each tuple has an entry for every channel; "" is "not said"."""

    name: str
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    rate: float
    scales: tuple[float, ...] = ()  # from stored numbers to `units`
    simulated: bool = False
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Overrides:
    """What the user says that a source leaves out or gets wrong."""

    rate: float | None = None
    unit: str | None = None
    channels: str | None = None


CHANNEL_KEYS = "label", "type", "unit", "scaling_factor"


def described_header(name: str, count: int, rate: float, rows: list[tuple[str, ...]], simulated: bool) -> Header:
    """`rows` hold CHANNEL_KEYS. Senders may describe fewer or more channels than they send."""
    labels, types, units, factors = zip(*[*rows, *[("",) * len(CHANNEL_KEYS)] * count][:count], strict=True)
    try:
        scales = tuple(float(factor or 1) for factor in factors)
    except ValueError as error:
        raise InputError(f'"{name}" has a scaling_factor that is not a number: {error}.') from None
    return Header(name, labels, types, units, rate, scales, simulated)
