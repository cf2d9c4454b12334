"""Sets up a virtual environment with pinned versions, then runs the demo, the tests or any command.

python run.py              the demo
python run.py test ...     the quick tests; further arguments go to pytest
python run.py bench ...    the benchmarks; a name runs just that one
python run.py torch        installs torch now, and not when a command first trains a network
python run.py ...          emotion-monitor ...

Any Python 3 must get as far as the check of its version, so annotations that need a newer one are in quotes.
"""

import hashlib
import importlib.util
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PINS = ROOT / "constraints.txt"
OLDEST = 3, 11
NEWEST_PINNED = 3, 13  # for a newer Python, pip chooses the versions
INSIDE = "--inside-the-environment"  # how this script calls itself, once the environment is ready
NETWORK_WORDS = r"NewConnectionError|NameResolutionError|ProxyError|SSLError|ConnectTimeout|ReadTimeout|Network is"


def why_it_failed(output: str) -> str:
    """Say what to do about an installation that failed, from what pip printed."""
    if re.search(NETWORK_WORDS, output):  # without a network, pip also says that it finds no version
        return "Installing failed, since the package index cannot be reached. Check the network, and run this again."
    no_wheel = re.search(r"(?:No matching distribution found for|Failed building wheel for) ([\w.-]+)", output)
    if no_wheel or re.search(
        r"no matching distributions|metadata-generation-failed|requires a different Python", output
    ):
        package = no_wheel[1] if no_wheel else "A package (named above)"
        system = f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
        minors = [minor for minor in range(OLDEST[1], NEWEST_PINNED[1] + 1) if minor != sys.version_info[1]]
        others = " or ".join(f"3.{minor}" for minor in minors)
        return f"{package} has no wheel for {system}. Python {others} may have one."
    return "Installing failed; the reason is above."


def install(*arguments: str) -> None:
    """Run pip with the pinned versions, or exit with the cause. It talks on stderr, which leaves stdout to --json."""
    pins = ["--constraint", PINS.name] if sys.version_info[:2] <= NEWEST_PINNED else []
    command = [str(PYTHON), "-m", "pip", "install", "--quiet", *pins, *arguments]
    pip = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, errors="replace", check=False)
    if pip.returncode:
        sys.exit(f"{pip.stdout}{pip.stderr}\n{why_it_failed(pip.stdout + pip.stderr)}")


def requirements(extra: str) -> "list[str]":
    """What the product needs, and an extra if one is named. Without one, torch is left for later."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    if extra:
        return [*project["dependencies"], *project["optional-dependencies"][extra]]
    return [requirement for requirement in project["dependencies"] if not requirement.startswith("torch")]


def made_by() -> str:
    """The version of Python, such as 3.11, that made the environment. Nothing if there is no environment."""
    settings = ENVIRONMENT / "pyvenv.cfg"
    found = settings.exists() and re.search(r"^version\w* = (\d+\.\d+)", settings.read_text(errors="replace"), re.M)
    return found[1] if found else ""


def why_unsupported(system: str) -> str:
    """Say what to do on a system, as `sysconfig` names it, for which some pinned package has no wheel."""
    if system == "win-arm64":
        return "Some packages have no wheel for Windows on ARM. Install Python for x64, which Windows runs there too."
    if system == "win32" or re.search(r"i686|armv\d", system):
        return "This Python is for 32 bits, for which some packages have no wheel. Install one for 64 bits."
    return ""


def spell_path_in_ascii() -> None:
    """Rewrite the file that leads the environment to this folder, if the folder's name has letters beyond ASCII.

    pip writes it as UTF-8. Python before 3.12.4 reads it in the code page of Windows, and then fails to start.
    """
    for file in ENVIRONMENT.glob("[Ll]ib/site-packages/*eeg_emotion_monitor*.pth"):
        if not file.read_bytes().isascii():
            file.write_text(f"import sys; sys.path.append({str(ROOT)!a})\n", encoding="ascii")


def set_up(extra: str = "") -> None:
    """Make the environment and install into it, unless the pins are as they were the last time."""
    wanted = hashlib.sha256(PINS.read_bytes() + (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    spell_path_in_ascii()
    stamp = ENVIRONMENT / f"installed-{extra or 'product'}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    if obstacle := why_unsupported(sysconfig.get_platform()):
        sys.exit(obstacle)
    print(f"Setting up {ENVIRONMENT}. The first time takes a few minutes.", file=sys.stderr)
    if sys.version_info[:2] > NEWEST_PINNED:
        print("This Python is newer than the tested versions of the packages, so the latest are used.", file=sys.stderr)
    if made_by() not in ("", f"{sys.version_info[0]}.{sys.version_info[1]}"):  # the user is trying another Python
        shutil.rmtree(ENVIRONMENT)
    has_pip = PYTHON.exists() and any(PYTHON.parent.glob("pip*"))
    if not has_pip and subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], stdout=sys.stderr).returncode:
        sys.exit("No virtual environment could be made. On Debian and Ubuntu, run: sudo apt install python3-venv")
    install(*requirements(extra))
    install("--no-deps", "--editable", ".")
    spell_path_in_ascii()
    for done in {stamp, ENVIRONMENT / "installed-product"}:
        done.write_text(wanted)


def install_torch() -> None:
    """Add torch to the environment."""
    print("Installing torch, for training networks. On Linux it may be several gigabytes.", file=sys.stderr)
    install("torch")


class TorchOnDemand:
    """An import hook that installs torch just before the product first loads its networks."""

    def find_spec(self, name: str, *_: object) -> None:
        """Finds nothing itself, so the import goes on as usual."""
        if name == "core.models.networks" and importlib.util.find_spec("torch") is None:
            install_torch()
            importlib.invalidate_caches()


def run_product() -> None:
    """Be the `emotion-monitor` command. This runs within the environment."""
    from monitor.cli import main as command_line

    sys.argv.remove(INSIDE)
    sys.meta_path.insert(0, TorchOnDemand())
    command_line()


def hand_over(arguments: "list[str]") -> None:
    """Let the environment's Python take this process's place."""
    if os.name != "nt":
        os.execv(PYTHON, [str(PYTHON), *arguments])
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the child too, which stops cleanly
    sys.exit(subprocess.run([PYTHON, *arguments], check=False).returncode)


def main() -> None:
    """Do what the arguments ask for."""
    if sys.version_info < OLDEST:
        sys.exit(f"Python {OLDEST[0]}.{OLDEST[1]} or newer is needed, and this is {sys.version.split()[0]}.")
    first, *others = sys.argv[1:] or ["demo"]
    if first == INSIDE:
        run_product()
    elif first in ("test", "bench"):
        set_up(first)
        os.chdir(ROOT)
        module = ["pytest", "-n", "2", "--dist", "worksteal", "-m", "not slow"] if first == "test" else ["benchmarks"]
        hand_over(["-m", *module, *others])
    else:
        set_up()
        if first == "torch":
            install_torch()
        else:
            hand_over([str(ROOT / "run.py"), INSIDE, first, *others])


if __name__ == "__main__":
    main()
