"""Taking what callers pass in its natural Python type, so that a wrong type or unit is named at the door."""

import math
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from core.arrays import Floats
from core.calibration.profile import Profile
from core.errors import InputError
from core.live.items import Layout
from core.live.rules import Rule
from monitor.sources.intake.header import BELIEVABLE_UV, Header, Overrides, amplitudes
from monitor.sources.intake.layout import understand
from monitor.sources.recording import Recording, open_raw, open_recording
from monitor.storage.profile_file import load_profile
from monitor.storage.rules_file import load_rules, parse_rules

FilePath: TypeAlias = str | PathLike[str]
Rules: TypeAlias = FilePath | Mapping[str, Mapping[str, Any]]  # a file, or its tables
Names: TypeAlias = str | Sequence[str]

_FLAG = re.compile(
    r"(?<![\w-])--(baseline|channels|decoder|encoder|heart|hop|lan|markers|rate|rules|scale|split|stream|unit|weights|window)"
    r"(?: (?=\d|fusenet|trial|group|sitting|subject|none|[munV]V?\b)([\w:=-]+(?:\.\d+)?))?"
)
_IN_MICROVOLTS = "get_data() * 1e6"


def in_python(message: str) -> str:
    """Name arguments where a message names flags: `rate=250` for --rate 250."""

    def argument(flag: re.Match[str]) -> str:
        name, value = flag.groups()
        if value is None:
            return f"`{name}`"
        return f"`{name}={value}`" if re.fullmatch(r"[\d.]+", value) else f'`{name}="{value}"`'

    return _FLAG.sub(argument, message)


@contextmanager
def naming_arguments() -> Iterator[None]:
    """Put any InputError `in_python`. It also serves as a decorator."""
    try:
        yield
    except InputError as error:
        error.args = (in_python(str(error)),)
        raise


def is_instance(value: object, module: str, name: str) -> bool:
    """Whether a value is of another library's class, without loading a library that the caller has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def wrong_type(argument: str, value: object, wanted: str) -> InputError:
    """The error for an argument of the wrong type."""
    return InputError(f"`{argument}` is a {type(value).__name__}, but must be {wanted}.")


def as_path(argument: str, value: FilePath | None) -> Path | None:
    """An optional file's path."""
    if value is not None and not isinstance(value, str | PathLike):
        raise wrong_type(argument, value, "a path")
    return Path(value) if value else None


def as_number(argument: str, value: Any) -> float:
    """A finite number that is not negative. A timedelta gives its seconds."""
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise wrong_type(argument, value, "a number")
    if not 0 <= float(value) < math.inf:
        raise InputError(f"`{argument}` is {value}, but must be a positive number.")
    return float(value)


def as_text(argument: str, value: Any) -> str | None:
    """An optional name."""
    if value is not None and not isinstance(value, str):
        raise wrong_type(argument, value, "a name")
    return value


def as_names(argument: str, value: Any) -> list[str]:
    """One name, or several in any kind of list."""
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str | Mapping) else [value]
    if not (names and all(isinstance(name, str) for name in names)):
        raise wrong_type(argument, value, "a name or a list of names")
    return [str(name) for name in names]


def as_rules(rules: Rules | None) -> tuple[Rule, ...]:
    """The built-in rules, as changed by a file or by its tables."""
    if isinstance(rules, Mapping):
        return parse_rules(rules, "`rules`")
    if rules is not None and not isinstance(rules, str | PathLike):
        raise wrong_type("rules", rules, 'a path, or a dict such as {"tense": {"when": {"arousal": "high"}}}')
    return load_rules(as_path("rules", rules))


def as_overrides(
    rate: Any = None, unit: Any = None, channels: Any = None, stream: Any = None, heart: Any = None, scale: Any = None
) -> Overrides:
    """The corrections to what a source declares, in the form of the command line's."""
    if not (channels is None or isinstance(channels, str)):
        channels = ",".join(re.sub(r"[,;\s]+", "-", name.strip()) or "-" for name in as_names("channels", channels))
    if not (scale is None or isinstance(scale, str)):
        ends = list(scale) if isinstance(scale, Iterable) else []
        if len(ends) < 2 or not all(isinstance(end, Real) for end in ends):
            raise wrong_type("scale", scale, "the lowest and the highest rating, as in (1, 5)")
        scale = f"{float(ends[0]):f} to {float(ends[-1]):f}"
    return Overrides(
        None if rate is None else as_number("rate", rate),
        as_text("unit", unit),
        channels,
        as_text("stream", stream),
        "none" if heart is False else as_text("heart", heart),
        scale,
    )


def as_profile(profile: Profile | FilePath | None) -> Profile | None:
    """A profile, from its file if need be."""
    if profile is None or isinstance(profile, Profile):
        return profile
    if not isinstance(profile, str | PathLike):
        raise wrong_type("profile", profile, "what monitor.calibrate returns, or its file's path")
    return load_profile(profile)


def as_recording(recording: Any, overrides: Overrides) -> Recording:
    """Open a path or an mne.io.Raw."""
    if isinstance(recording, str | PathLike):
        return open_recording(Path(recording), overrides)
    if is_instance(recording, "mne.io", "BaseRaw"):
        return open_raw(recording, "the Raw", overrides)
    raise wrong_type("recording", recording, "a path or an mne.io.Raw. Make one of an array with mne.io.RawArray")


def layout_of(channels: Any, rate: Any, heart: Any = None) -> Layout:
    """How to read arrays of microvolts that have these channels and this rate."""
    if isinstance(channels, str) or not np.iterable(channels):
        raise wrong_type("channels", channels, "a list of names, such as raw.ch_names")
    if not isinstance(rate, int | float | np.number):
        raise wrong_type("rate", rate, 'the samples a second, such as raw.info["sfreq"]')
    names = tuple(as_names("channels", channels))
    blank = ("",) * len(names)
    header = Header("the signal", names, blank, blank, float(rate))
    no_samples = np.zeros((0, len(names)))  # the unit is given, so none are needed to judge it by
    return understand(header, no_samples, as_overrides(unit="uV", heart=heart))


def as_numbers(argument: str, value: Any) -> Floats:
    """An array of floats."""
    wanted = f"an array of microvolts, such as MNE's {_IN_MICROVOLTS}"
    if is_instance(value, "mne.io", "BaseRaw") or is_instance(value, "mne.epochs", "BaseEpochs"):
        raise wrong_type(argument, value, wanted)
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise wrong_type(argument, value, wanted) from None


def check_microvolts(signal: Floats, rate: float) -> None:
    """Raise InputError if (n_channels, n_samples) EEG moves, but far too little to be in microvolts."""
    amplitude = np.median(amplitudes(signal, rate))
    if 0 < amplitude < BELIEVABLE_UV[0]:
        raise InputError(
            f"The signal's amplitude is {amplitude:.2g}, so it is not in microvolts. "
            f"MNE gives volts, so use {_IN_MICROVOLTS}."
        )


def epochs_as_raw(epochs: Any, data: Floats) -> Any:
    """One Raw in which the epochs' `data` lie end to end, with a break between each two."""
    import mne

    onsets = data.shape[-1] / epochs.info["sfreq"] * np.arange(1, len(data))
    raw = mne.io.RawArray(np.hstack(list(data)), epochs.info, verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, "EDGE boundary"))
