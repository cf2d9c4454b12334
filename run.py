"""Sets up a virtual environment with pinned versions, then runs the demo, the tests or any command.

python run.py              the demo
python run.py test ...     the quick tests; further arguments go to pytest
python run.py bench ...    the benchmarks; a name runs just that one
python run.py ...          emotion-monitor ...
"""

import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PINS = ROOT / "constraints.txt"
OLDEST = 3, 11


def must(command: "list[str | Path]", advice: str) -> None:
    """Set-up talks on stderr, which leaves stdout to --json."""
    if subprocess.run(command, stdout=sys.stderr, check=False).returncode:
        sys.exit(advice)


def set_up(extra: str = "") -> None:
    """Does nothing when the pins have not changed since the last time."""
    wanted = hashlib.sha256(PINS.read_bytes() + (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = ENVIRONMENT / f"installed-{extra or 'product'}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Setting up {ENVIRONMENT}. The first time takes a few minutes.", file=sys.stderr)
    if not (PYTHON.exists() and any(PYTHON.parent.glob("pip*"))):
        advice = "No virtual environment could be made. On Debian and Ubuntu, run: sudo apt install python3-venv"
        must([sys.executable, "-m", "venv", ENVIRONMENT], advice)
    os.chdir(ROOT)
    install = [
        "-m",
        "pip",
        "install",
        "--quiet",
        "--constraint",
        PINS.name,
        "--editable",
        f".[{extra}]" if extra else ".",
    ]
    must([PYTHON, *install], "Installing failed; the reason is above. Check the network, then run this again.")
    for done in {stamp, ENVIRONMENT / "installed-product"}:
        done.write_text(wanted)


def main() -> None:
    if sys.version_info < OLDEST:
        sys.exit(f"Python {OLDEST[0]}.{OLDEST[1]} or newer is needed, and this is {sys.version.split()[0]}.")
    arguments, folder = sys.argv[1:] or ["demo"], Path.cwd()
    if arguments[0] == "test":
        set_up("test")
        command, folder = ["pytest", "--numprocesses", "2", "-m", "not slow", *arguments[1:]], ROOT
    elif arguments[0] == "bench":
        set_up("bench")
        command, folder = ["benchmarks", *arguments[1:]], ROOT
    else:
        set_up()
        command = ["monitor", *arguments]
    os.chdir(folder)
    if os.name != "nt":
        os.execv(PYTHON, [str(PYTHON), "-m", *command])
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the child too, which stops cleanly
    sys.exit(subprocess.run([PYTHON, "-m", *command], check=False).returncode)


if __name__ == "__main__":
    main()
