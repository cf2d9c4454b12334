"""python run.py bench [NAME ...] [--json]. Each runs in a process of its own; each ratio is from one run."""

import argparse
import json
import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.timing import alone
from monitor.sources.live.lsl_scope import LOOPBACK

# Name: its module, and whether it runs when no name is given.
BENCHMARKS = {
    "pipeline": ("pipeline", True),
    "iaf-features": ("pipeline", True),
    "placement": ("pipeline", True),
    "rating": ("pipeline", True),
    "heart": ("pipeline", True),
    "acquisition": ("live", True),
    "replay": ("pipeline", True),
    "fusenet-train": ("fusenet", True),
    "fusenet-encode": ("fusenet", True),
    "dashboard": ("live", True),
    "wide": ("live", True),
    "ward": ("ward", True),
    "people": ("people", True),
    "partition": ("pipeline", True),
    "inspect": ("pipeline", True),
    "help": ("pipeline", True),
    "scaling": ("pipeline", False),
    "hours": ("pipeline", False),
    "shift": ("live", False),
    "trend": ("stay", False),
    "review": ("stay", False),
    "long-edf": ("files", False),
    "long-csv": ("files", False),
    "deap": ("files", False),
    "long-export": ("stay", False),
    "release-calibration": ("release", False),
    "release-replay": ("release", False),
    "release-pipeline": ("release", False),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Names: {', '.join(BENCHMARKS)}")
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--json", action="store_true", help="print JSON lines")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark {unknown[0]}; choose from {', '.join(BENCHMARKS)}")
    scratch = tempfile.TemporaryDirectory()
    # The product's own loopback settings, which the peers and every child process then follow too.
    (configuration := Path(scratch.name) / "lsl_api.cfg").write_text(LOOPBACK)
    os.environ |= {"LSLAPICFG": str(configuration), "BENCHMARK_SCRATCH": scratch.name}
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed program is compiled, as the peers are
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    for name in arguments.names or [name for name, (_, usual) in BENCHMARKS.items() if usual]:
        function = getattr(
            import_module(f"benchmarks.{BENCHMARKS[name][0]}"), name.replace("-", "_").replace("help", "help_")
        )
        figures = {key: float(f"{value:.4g}") for key, value in alone(function).items()}
        text = f"{name:16} " + "  ".join(f"{key} {value:g}" for key, value in figures.items())
        print(json.dumps({"type": "benchmark", "name": name, **figures}) if arguments.json else text, flush=True)


if __name__ == "__main__":
    main()
