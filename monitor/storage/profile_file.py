"""Saving and loading a profile, as a file of its own or as bytes within a session."""

import re
import shutil
from dataclasses import replace
from os import PathLike
from pathlib import Path

from core.calibration.additions import judged_again
from core.calibration.profile import Profile
from core.errors import InputError
from monitor.storage import container
from monitor.storage.files import check_target, replacing, unused

VERSION = 4


def profile_bytes(profile: Profile) -> bytes:
    """A profile as the bytes of its file."""
    return container.dumps(profile, "profile", VERSION)


def profile_from(data: bytes, name: object) -> Profile:
    """Rebuild a profile from the bytes of its file. An InputError calls them `name`."""
    return container.loads(data, Profile, "profile", VERSION, name)


def save_profile(profile: Profile, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a profile to a file, atomically and readable by its owner only.

    Parameters
    ----------
    profile : Profile
        What `calibrate` or `load_profile` returned.
    path : path-like
        The file to write.
    overwrite : bool
        Whether to replace a file that exists.

    Raises
    ------
    InputError
        If the file cannot be written, or exists and `overwrite` is not set.

    Examples
    --------
    >>> monitor.save_profile(monitor.calibrate("trials.csv"), "anna.profile", overwrite=True)
    """
    if not isinstance(profile, Profile):
        raise InputError(f"save_profile takes a profile and then a path, and was given a {type(profile).__name__}.")
    check_target(Path(path), overwrite)
    with replacing(Path(path)) as target:
        target.write_bytes(profile_bytes(profile))


def replace_profile(profile: Profile, path: Path, folder: Path) -> None:
    """Write a profile over another, of which a copy is kept in `folder`. Raises InputError if either cannot be."""
    if path.exists():
        with replacing(unused(folder / "before.profile")) as target:
            shutil.copyfile(path, target)
    save_profile(profile, path, overwrite=True)


def load_profile(path: str | PathLike[str]) -> Profile:
    """Read a profile from its file. This runs no code from the file.

    Parameters
    ----------
    path : path-like
        The file.

    Returns
    -------
    Profile
        One of an earlier format that was made in several rounds is validated again, and may have a new warning.

    Raises
    ------
    InputError
        If the file is not a profile, is damaged, or is from a newer version.

    Examples
    --------
    >>> profile = monitor.load_profile("anna.profile")
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"load_profile takes a path, and was given a {type(path).__name__}.")
    return judged_again(profile_from(container.read_bytes(Path(path), "profile"), path))


def renamed(data: bytes, old: str, new: str) -> bytes:
    """The bytes of one person's profile, with another name wherever it has theirs. The same bytes if it has none."""
    profile = profile_from(data, "The profile")
    word = re.compile(rf"(?<![^\W_]){re.escape(old)}(?![^\W_])", re.IGNORECASE)

    def changed(text: str) -> str:
        return text if old.isdigit() and text != old else word.sub(lambda _: new, text)  # a number may be a row's

    trials = tuple(
        replace(each, **{name: changed(getattr(each, name)) for name in ("name", "subject", "group", "sitting")})  # type: ignore[arg-type]
        for each in profile.trials
    )
    warnings = tuple(map(changed, profile.warnings))
    is_same = (trials, warnings) == (profile.trials, profile.warnings)
    return data if is_same else profile_bytes(replace(profile, trials=trials, warnings=warnings))
