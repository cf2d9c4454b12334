"""Flags that several commands share."""

import time
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from core.errors import InputError

if TYPE_CHECKING:
    from monitor.sources.intake.header import Overrides
    from monitor.sources.live.headset import Headset

_SLOWEST = 0.01  # times real time
_FASTEST_STREAM = 1000  # times real time, for signal that goes out over LSL


def _positive(value: float | None) -> float | None:
    """Refuse a flag's value unless it is finite and above zero."""
    if value is not None and not 0 < value < float("inf"):
        raise BadParameter("it must be above zero")
    return value


File = Annotated[Path, Argument(metavar="FILE", help="A recording or a stored session.")]
Json = Annotated[bool, Option("--json", help="No window: JSON lines on stdout.")]
Headless = Annotated[bool, Option("--headless", help="No window: a live view in the terminal.")]
Screenshot = Annotated[Path | None, Option(metavar="PNG", help="Save the window on leaving.")]
Seconds = Annotated[float | None, Option(metavar="N", callback=_positive, help="Stop after N seconds of signal.")]
Hop = Annotated[
    float | None, Option(metavar="S", callback=_positive, help="Seconds between estimates.  [default: 0.25]")
]
Baseline = Annotated[
    float | None,
    Option(metavar="S", help="The first S seconds are rest, the reference for estimates and signs."),
]
Profile = Annotated[Path | None, Option(metavar="P", help="The profile made by calibrate.")]
Session = Annotated[Path | None, Option(metavar="PATH", help="Where to store the session.")]
NoRecord = Annotated[bool, Option("--no-record", help="Store no session.")]
Rules = Annotated[Path | None, Option(metavar="F", help="Alert rules, in TOML.")]
Stream = Annotated[str | None, Option(metavar="NAME", help="The LSL stream's name or source id.")]
XdfStream = Annotated[
    str | None, Option("--stream", metavar="NAME", help="Which stream of an XDF file to read, by name or source id.")
]
Markers = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="An LSL marker stream to record, by name or source id. May be repeated."),
]
Board = Annotated[
    str | None, Option(metavar="NAME", help="A BrainFlow board in place of --stream, such as cyton or muse-2.")
]
Address = Annotated[
    str | None,
    Option(
        "--address", "--port", metavar="WHERE", help="The board's serial port, MAC or IP address, or serial number."
    ),
]
Lan = Annotated[bool, Option("--lan", help="Use LSL beyond this computer.")]
Rate = Annotated[
    float | None,
    Option(metavar="HZ", callback=_positive, help="The sampling rate, if the source omits it or is wrong."),
]
Unit = Annotated[str | None, Option(metavar="V|mV|uV|nV", help="The unit, if the source omits it or is wrong.")]
Channels = Annotated[
    str | None,
    Option(metavar="NAMES", help="Channel names in order (Fp1,Fp2,...), or a cap such as biosemi32 or deap."),
]
Heart = Annotated[
    str | None, Option(metavar="NAME|none", help="The ECG or pulse channel or stream. `inspect` lists those there are.")
]
Scale = Annotated[
    str | None, Option(metavar="LOW-HIGH", help="The scale of the ratings, such as 1-5 or 0-100.  [default: 1-9]")
]
Speed = Annotated[str, Option(metavar="N|max", help="Times real time.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output if it exists.")]
Encoder = Annotated[
    str | None, Option(metavar="NAME", help="Such as iaf or iaf+covariance.  [default: iaf+covariance+bandpower]")
]
Decoder = Annotated[str | None, Option(metavar="NAME", help="Such as partition.  [default: hypergraph]")]
Window = Annotated[float | None, Option(metavar="S", help="Seconds in a window.  [default: 2]")]
Weights = Annotated[Path | None, Option(metavar="W", help="A neural encoder's weights, made by train.")]
Publish = Annotated[
    str | None,
    Option(
        metavar="LABEL",
        help="Send estimates and alerts to the ward. Name the bed, not the person.",
    ),
]
WardKey = Annotated[
    Path | None, Option(metavar="FILE", help="The key of `ward --new-key`.  [default: the one chosen in the window]")
]
NoWardKey = Annotated[
    bool, Option("--no-ward-key", help="Use no key, though one was chosen. Beds are then open to the network.")
]


@dataclass(frozen=True)
class Corrections:
    """The flags that correct what a source says of itself."""

    rate: Rate = None
    unit: Unit = None
    channels: Channels = None
    heart: Heart = None

    def overrides(self, stream: str | None = None, scale: str | None = None) -> "Overrides":
        """These, with the choice of an XDF file's stream and the scale of a study's ratings."""
        from monitor.sources.intake.header import Overrides

        return Overrides(self.rate, self.unit, self.channels, stream, self.heart, scale)


@dataclass(frozen=True)
class Sender:
    """The flags that name a headset in place of an LSL stream."""

    board: Board = None
    address: Address = None

    def chosen(self, stream: str | None) -> "str | Headset | None":
        """The headset, or else the stream. Raises InputError if the flags conflict, or there is no such board."""
        from monitor.sources.live.headset import Headset

        if stream and self.board:
            raise InputError("--stream and --board both say where the EEG comes from. Leave one out.")
        if self.address and not self.board:
            raise InputError("--address says where a board is. Add --board NAME.")
        if not self.board:
            return stream
        headset = Headset(self.board, self.address or "")
        headset.kind()
        return headset


@dataclass(frozen=True)
class Running:
    """The flags of every command that runs a session."""

    rules: Rules = None
    hop: Hop = None
    seconds: Seconds = None
    session: Session = None
    no_record: NoRecord = False


@dataclass(frozen=True)
class Showing:
    """The flags that choose how a session is shown."""

    json: Json = False
    headless: Headless = False
    screenshot: Screenshot = None
    overwrite: Overwrite = False


@dataclass(frozen=True)
class Publishing:
    """The flags that put a session on a ward."""

    publish: Publish = None
    ward_key: WardKey = None
    no_ward_key: NoWardKey = False


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command of a function whose parameters may be the groups above, each of which stands for its flags."""
    own = signature(command).parameters.values()
    groups: dict[str, Any] = {each.name: each.annotation for each in own if is_dataclass(each.annotation)}
    parameters = [
        parameter.replace(kind=Parameter.KEYWORD_ONLY)
        for each in own
        for parameter in (signature(each.annotation).parameters.values() if each.name in groups else [each])
    ]

    @wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field: values.pop(field) for field in signature(group).parameters})
        command(**values)

    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def parse_speed(text: str, allow_max: bool = True) -> float:
    """Read --speed, such as "2" or "2x", as a multiple of real time. "max" is infinity, where that is allowed.

    Raises InputError for anything else, or a speed out of range.
    """
    if allow_max and text.lower() == "max":
        return float("inf")
    try:
        speed = float(text.lower().removesuffix("x"))
    except ValueError:
        speed = 0  # refused below
    fastest = float("inf") if allow_max else _FASTEST_STREAM
    if not _SLOWEST <= speed <= fastest:
        upper_end = "up, or max" if allow_max else f"to {fastest}"
        raise InputError(f'--speed is "{text}", but must be a number from {_SLOWEST} {upper_end}.')
    return speed


def after(seconds: float | None) -> Callable[[], bool]:
    """Start a timer: a function that tells whether `seconds` have passed since this call. For None, they never have."""
    start = time.monotonic()
    return lambda: seconds is not None and time.monotonic() - start >= seconds


def given(**values: object) -> dict[str, Any]:
    """Keep only the flags that were given, to pass on as keywords, so that the rest keep their defaults."""
    return {name: value for name, value in values.items() if value is not None}
