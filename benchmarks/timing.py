"""Timing two things against each other, and fetching the peers."""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median

PEERS = Path(__file__).resolve().parents[1] / ".peers"


def peer(requirement):
    """Installs a package beside the project, without its dependencies, and returns its folder."""
    folder = PEERS / requirement.replace("==", "-")
    if not folder.exists():
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder, requirement]
        subprocess.run(command, stdout=sys.stderr, check=True)
    return folder


def seconds(function, calls=1):
    start = time.perf_counter()
    for _ in range(calls):
        function()
    return (time.perf_counter() - start) / calls


def race(theirs, ours, rounds, calls=(1, 1)):
    """Median seconds a call of each, taken in turns after a call to warm up."""
    theirs(), ours()
    times = [(seconds(theirs, calls[0]), seconds(ours, calls[1])) for _ in range(rounds)]
    return tuple(map(median, zip(*times, strict=True)))


def versus(theirs, ours):
    return {"ratio": theirs / ours, "peer_ms": theirs * 1e3, "our_ms": ours * 1e3}


def alone(function, *arguments):
    """Runs in a fresh process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def resident_megabytes():
    import psutil

    return psutil.Process().memory_info().rss / 2**20


def peak_megabytes():
    """The most that this process has held."""
    if sys.platform == "linux":  # getrusage would count the parent's peak too
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    if os.name == "nt":
        import psutil

        return psutil.Process().memory_info().peak_wset / 2**20
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
