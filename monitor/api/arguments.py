"""Checking what callers pass, so that a wrong type or unit is named at the door."""

import sys
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from core.arrays import Floats
from core.calibration.profile import Profile
from core.errors import InputError
from core.live.items import Layout
from monitor.sources.intake.header import BELIEVABLE_UV, Header, Overrides, amplitudes
from monitor.sources.intake.layout import understand
from monitor.sources.recording import Recording, open_raw, open_recording
from monitor.storage.profile_file import load_profile

FilePath: TypeAlias = str | PathLike[str]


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


def layout_of(channels: Any, rate: Any, heart: str | None = None) -> Layout:
    """How to read arrays of microvolts that have these channels and this rate."""
    if isinstance(channels, str) or not (np.iterable(channels) and all(isinstance(name, str) for name in channels)):
        raise wrong_type("channels", channels, "a list of names, such as raw.ch_names")
    if not isinstance(rate, int | float | np.number):
        raise wrong_type("rate", rate, 'the samples a second, such as raw.info["sfreq"]')
    names = tuple(channels)
    blank = ("",) * len(names)
    header = Header("the signal", names, blank, blank, float(rate))
    no_samples = np.zeros((0, len(names)))  # the unit is given, so none are needed to judge it by
    return understand(header, no_samples, Overrides(unit="uV", heart=heart))


def as_numbers(argument: str, value: Any) -> Floats:
    """An array of floats."""
    wanted = 'an array of microvolts, such as MNE\'s get_data(units="uV")'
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
            'Multiply volts by 1e6, or use MNE\'s get_data(units="uV").'
        )
