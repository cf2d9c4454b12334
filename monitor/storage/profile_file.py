"""The profile file."""

from os import PathLike
from pathlib import Path

from core.calibration.profile import Profile
from monitor.storage import container
from monitor.storage.files import check_target, replacing

VERSION = 1


def profile_bytes(profile: Profile) -> bytes:
    return container.dumps(profile, "profile", VERSION)


def profile_from(data: bytes, name: object) -> Profile:
    return container.loads(data, Profile, "profile", VERSION, name)


def save_profile(profile: Profile, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write atomically, readable by the owner only."""
    check_target(Path(path), overwrite)
    with replacing(Path(path)) as target:
        target.write_bytes(profile_bytes(profile))


def load_profile(path: str | PathLike[str]) -> Profile:
    """Read a profile. This runs no code from the file."""
    return profile_from(container.read_bytes(Path(path), "profile"), path)
