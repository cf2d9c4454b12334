"""Flags that several commands share."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from core.errors import InputError


def _positive(value: float | None) -> float | None:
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
    float | None, Option(metavar="S", help="The first S seconds are rest: re-centre the profile on them.")
]
Profile = Annotated[Path | None, Option(metavar="P", help="The profile made by calibrate.")]
Session = Annotated[Path | None, Option(metavar="PATH", help="Where to store the session.")]
NoRecord = Annotated[bool, Option("--no-record", help="Store no session.")]
Rules = Annotated[Path | None, Option(metavar="F", help="Alert rules, in TOML.")]
Stream = Annotated[str | None, Option(metavar="NAME", help="The LSL stream's name or source id.")]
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
Speed = Annotated[str, Option(metavar="N|max", help="Times real time.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output if it exists.")]
Encoder = Annotated[
    str | None, Option(metavar="NAME", help="Such as iaf or iaf+covariance.  [default: covariance+bandpower]")
]
Decoder = Annotated[str | None, Option(metavar="NAME", help="Such as partition.  [default: hypergraph]")]
Window = Annotated[float | None, Option(metavar="S", help="Seconds in a window.  [default: 2]")]


Weights = Annotated[Path | None, Option(metavar="W", help="A neural encoder's weights, made by train.")]


Publish = Annotated[
    str | None,
    Option(
        metavar="LABEL",
        help="Send estimates and alerts to the ward. Open to the network: name the bed, not the person.",
    ),
]


def parse_speed(text: str, allow_max: bool = True) -> float:
    try:
        speed = float("inf") if text.lower() == "max" and allow_max else float(text.lower().removesuffix("x"))
    except ValueError:
        speed = 0
    if not 0.01 <= speed <= (float("inf") if allow_max else 1000):
        raise InputError(
            f'--speed is "{text}", but must be a number from 0.01 {"up, or max" if allow_max else "to 1000"}.'
        )
    return speed


def after(seconds: float | None) -> Callable[[], bool]:
    """Whether so long has passed since this call; never, for None."""
    start = time.monotonic()
    return lambda: seconds is not None and time.monotonic() - start >= seconds


def given(**values: object) -> dict[str, Any]:
    """The flags that were given, so that the rest keep their defaults."""
    return {name: value for name, value in values.items() if value is not None}
