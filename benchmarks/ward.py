"""Fifty beds on loopback, each raising and clearing alerts, before the real ward window."""

import time
from multiprocessing import get_context

import numpy as np

from core.dimensions import DIMENSIONS
from core.live.events import Alert, Estimate, Reading
from monitor.ward.listener import WardListener
from monitor.ward.publisher import Publisher

N_BEDS, ALERTS_EACH, SECONDS_EACH = 50, 4, 6


def _beds(go, raised):
    beds, rng = [Publisher(f"Bed {number}") for number in range(N_BEDS)], np.random.default_rng(0)
    due = sorted(
        (turn * SECONDS_EACH + rng.uniform(0, 3), number, turn)
        for number in range(N_BEDS)
        for turn in range(ALERTS_EACH)
    )
    steps = sorted([(at, "raised", *rest) for at, *rest in due] + [(at + 2, "cleared", *rest) for at, *rest in due])
    readings, start = dict.fromkeys(DIMENSIONS, Reading(5, 0.5, 0.5, True, 3, 7)), None
    while True:
        start = start or (time.monotonic() if go.is_set() else None)
        while start and steps and time.monotonic() >= start + steps[0][0]:
            at, state, number, turn = steps.pop(0)
            if state == "raised":
                raised[number * ALERTS_EACH + turn] = time.monotonic()
            beds[number].listen(
                [Estimate(at, "good", readings), Alert(at, f"rule {turn}", "emotional", "medium", state)]
            )
        for bed in beds:
            bed.reporter.tick()
        time.sleep(0.01)


def ward():
    """From the bedside's raising to the frame whose tile has it. The ratio is the second allowed over the slowest."""
    from gui.pages.ward import WardView
    from gui.theme import application
    from monitor.desktop.navigator import run_window

    context, shown, silent = get_context("spawn"), {}, set()
    go, raised = context.Event(), context.Array("d", N_BEDS * ALERTS_EACH, lock=False)
    (process := context.Process(target=_beds, args=(go, raised))).start()

    class Timed(WardView):
        def frame(self):
            super().frame()
            application().processEvents()  # the painting that the frame asked for
            if len(self.tiles) == N_BEDS and not go.is_set():
                go.set()
                end[0] = time.monotonic() + ALERTS_EACH * SECONDS_EACH
            for bed in (tile.bed for tile in self.tiles):
                silent.update([bed.label] if bed.is_silent else [])
                for alert in bed.status.alerts:
                    shown.setdefault(
                        int(bed.label.split()[1]) * ALERTS_EACH + int(alert.rule.split()[1]), time.monotonic()
                    )

    application()
    (listener := WardListener()).listen_to_network()
    end = [time.monotonic() + 60]
    try:
        run_window(Timed(listener), None, lambda: time.monotonic() > end[0])
    finally:
        listener.close()
        process.kill()
    delays = [at - raised[index] for index, at in shown.items()] or [np.inf]
    counts = {"beds": len(listener.ward.beds), "missed": len(raised) - len(shown), "falsely_silent": len(silent)}
    return {"ratio": 1 / max(delays), "slowest_seconds": max(delays), "median_seconds": np.median(delays)} | counts
