"""Draws the manual's figure of the default method from a simulated person: python docs/draw_method.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from core.live.events import Estimate, Setup, Trace
from core.live.pipeline import Analysis
from core.live.router import Router
from core.models.settings import Settings
from monitor.demo.participant import calibrate_participant, story
from monitor.sources.simulator import Participant, Simulation

LOW, HIGH = "#2f6fd0", "#c4571a"
MOMENT = 40  # seconds into the demo's story, when arousal is high


def monitored():
    """The calibration windows of arousal, and the events of the demo's story."""
    person = Participant(bursts_per_minute=0)
    router = Router(Analysis(calibrate_participant(person, Settings())), traces=True)
    events = [event for item in Simulation(person, story, 110, take=1).items() for event in router.take(item)]
    return next(event for event in events if isinstance(event, Setup)).charts["arousal"], events


def draw_window(axes, events):
    traces = [event.samples for event in events if isinstance(event, Trace) and MOMENT - 2 <= event.time < MOMENT]
    signal = np.concatenate(traces, axis=1)[::4]
    axes.plot(np.linspace(0, 2, signal.shape[1]), signal.T + 45 * np.arange(len(signal)), color="black", linewidth=0.6)
    axes.set(title="1. A cleaned window\nbecomes a vector", xlabel="seconds", yticks=[], xticks=[0, 1, 2])


def draw_map(axes, chart, alpha):
    is_high = chart.ratings >= 5
    windows, copies = np.split(chart.points, [len(is_high)])
    axes.scatter(*copies.T, s=3, color="grey", alpha=alpha / 2)
    axes.scatter(*windows[~is_high].T, s=14, facecolors="none", edgecolors=LOW, alpha=alpha, label="rated low")
    axes.scatter(*windows[is_high].T, s=18, marker="+", color=HIGH, alpha=alpha, label="rated high")
    axes.set(xlabel="arousal direction \u2192", xticks=[], yticks=[])
    axes.margins(y=0.2)


def main():
    chart, events = monitored()
    estimates = [event for event in events if isinstance(event, Estimate) and event.readings]
    now = next(estimate for estimate in estimates if estimate.time >= MOMENT)
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    window, calibration, placement, lane = figure.subplots(1, 4)
    draw_window(window, events)

    draw_map(calibration, chart, 0.9)
    calibration.set(title="2. Calibration lays out\nthe rated windows", ylabel="other variation")
    calibration.legend(loc="lower center", ncols=2, fontsize=8)

    draw_map(placement, chart, 0.35)
    point = now.placements["arousal"].point
    for neighbour in chart.points[np.unique(now.placements["arousal"].neighbours)]:
        placement.plot(*np.transpose([point, neighbour]), color="black", linewidth=0.4)
    placement.plot(*point, "o", color="black")
    placement.set(title="3. A live window is scored\nby its neighbours")

    times = [estimate.time for estimate in estimates]
    readings = [estimate.readings["arousal"] for estimate in estimates]
    lane.fill_between(times, [r.lower for r in readings], [r.upper for r in readings], color=HIGH, alpha=0.15)
    lane.plot(times, [reading.value for reading in readings], color=HIGH)
    lane.plot(now.time, now.readings["arousal"].value, "o", color="black")
    lane.set(title="4. Scores are smoothed\ninto the estimate", xlabel="seconds", ylim=(1, 9), yticks=[1, 5, 9])
    figure.savefig(Path(__file__).parent / "images" / "method.png", dpi=110)


if __name__ == "__main__":
    main()
