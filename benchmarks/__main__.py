"""python run.py bench [NAME ...] [--json]. Each runs in a process of its own; each ratio is from one run."""

import argparse
import json
from importlib import import_module

from benchmarks.timing import alone

# Name: its module, and whether it runs when no name is given.
BENCHMARKS = {
    "fusenet-train": ("fusenet", True),
    "fusenet-encode": ("fusenet", True),
    "long-edf": ("files", False),
    "long-csv": ("files", False),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Names: {', '.join(BENCHMARKS)}")
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--json", action="store_true", help="print JSON lines")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark {unknown[0]}; choose from {', '.join(BENCHMARKS)}")
    for name in arguments.names or [name for name, (_, usual) in BENCHMARKS.items() if usual]:
        function = getattr(import_module(f"benchmarks.{BENCHMARKS[name][0]}"), name.replace("-", "_"))
        figures = {key: float(f"{value:.4g}") for key, value in alone(function).items()}
        text = f"{name:16} " + "  ".join(f"{key} {value:g}" for key, value in figures.items())
        print(json.dumps({"type": "benchmark", "name": name, **figures}) if arguments.json else text, flush=True)


if __name__ == "__main__":
    main()
