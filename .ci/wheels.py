"""Check that every pinned package which the product needs has a wheel for each system that the README names.

Run it in an environment that has the product. It asks the package index that pip is set to use.
"""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.metadata import distribution
from pathlib import Path
from urllib.parse import unquote
from urllib.request import urlopen

from packaging import tags
from packaging.requirements import Requirement
from packaging.utils import InvalidWheelFilename, canonicalize_name, parse_wheel_filename

PYTHONS = (3, 11), (3, 12), (3, 13)
# By name: sys_platform, platform_machine, and the platform tags that pip accepts there.
SYSTEMS = {
    "Linux x86-64, glibc 2.35": ("linux", "x86_64", [f"manylinux_2_{minor}_x86_64" for minor in range(5, 36)]),
    "Windows x64": ("win32", "AMD64", ["win_amd64"]),
    "macOS 15, Apple silicon": ("darwin", "arm64", list(tags.mac_platforms((15, 0), "arm64"))),
    "macOS 15, Intel": ("darwin", "x86_64", list(tags.mac_platforms((15, 0), "x86_64"))),
}
OLD_LINUX_TAGS = ["manylinux1_x86_64", "manylinux2010_x86_64", "manylinux2014_x86_64"]


def needed(name, system, found):
    """Add a package's requirements on a system to `found`, and theirs in turn, as far as they are installed here."""
    for requirement in map(Requirement, distribution(name).requires or ()):
        child = canonicalize_name(requirement.name)
        if child not in found and (not requirement.marker or requirement.marker.evaluate(system | {"extra": ""})):
            found.add(child)
            if next(distribution(name).discover(name=child), None):
                needed(child, system, found)
    return found


def wheels_of(index, name):
    """The version and the tags of each wheel of a package."""
    with urlopen(f"{index.rstrip('/')}/{name}/", timeout=60) as page:
        files = set(re.findall(r"([^/\">]+\.whl)[\"#<]", page.read().decode()))
    wheels = []
    for file in files:
        with suppress(InvalidWheelFilename):  # some very old ones
            wheels.append(parse_wheel_filename(unquote(file))[1::2])
    return wheels


def main():
    settings = subprocess.run([sys.executable, "-m", "pip", "config", "list"], capture_output=True, text=True).stdout
    index = (re.findall(r"\.index-url='(.*)'", settings) or ["https://pypi.org/simple"])[0]
    lines = (Path(__file__).parents[1] / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if line and not line.startswith("#")]
    names = list({canonicalize_name(pin.name) for pin in pins})
    with ThreadPoolExecutor(8) as pool:
        wheels = dict(zip(names, pool.map(lambda name: wheels_of(index, name), names), strict=True))

    missing = []
    for title, (platform, machine, platforms) in SYSTEMS.items():
        system = {"sys_platform": platform, "platform_machine": machine}
        wanted = needed("eeg-emotion-monitor", system, set())
        platforms = platforms + OLD_LINUX_TAGS * (platform == "linux")
        for python in PYTHONS:
            abi = f"cp{python[0]}{python[1]}"
            accepted = {*tags.cpython_tags(python, [abi], platforms), *tags.compatible_tags(python, abi, platforms)}
            for pin in pins:
                name = canonicalize_name(pin.name)
                applies = name in wanted and (not pin.marker or pin.marker.evaluate(system))
                if applies and not any(version in pin.specifier and own & accepted for version, own in wheels[name]):
                    missing.append(f"{pin} has no wheel for {title}, Python {python[0]}.{python[1]}")
    sys.exit("\n".join(missing) or None)


if __name__ == "__main__":
    main()
