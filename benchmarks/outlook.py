"""Makes `core/live/outlook_table.py`, from what rules of many shapes catch and miss on real EEG.

python -m benchmarks.outlook

It needs EMOTION_MONITOR_DATA and EMOTION_MONITOR_DAYS, and about a quarter of an hour on two cores. Its seeds are not
those of `benchmarks.alerts`, which can therefore test the table.
"""

from collections import defaultdict
from itertools import compress, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.alerts import CALIBRATION_SECONDS, GRACE_SECONDS, LONGEST_DAY_SECONDS, calibrated, day_pairs
from benchmarks.planting import Borrowed, Feeling, Rhythms
from benchmarks.real import BASELINE_SECONDS, each, folder, monitored
from core.calibration.evidence import projection_scales
from core.live import outlook_table
from core.live.detection import alert_times
from core.live.events import Estimate
from core.live.outlook import EPISODE_BEYOND_PERSIST, MEASURED_SECONDS, MEASURED_SIZES, NOISE_EDGES, RuleShape
from core.live.plans import plan_on_emotion, relative_noise
from core.live.rules import BUILT_IN, Rule
from monitor.evaluation.intervals import rate_interval
from monitor.session.plan import Plan

PLANTINGS = (Borrowed, 1.0), (Borrowed, 0.6), (Rhythms, 0.11)
SEEDS = 2, 3
EPISODE_SECONDS = int(max(MEASURED_SECONDS) + EPISODE_BEYOND_PERSIST)
CALM_SECONDS = 60  # before each episode
FEWEST_RUNS = 5  # in a class of noise; with fewer, the nearest class that has so many stands for it
FEWEST_HOURS = 0.5  # distinct ones, for a shape to have a row
SHAPES = [
    RuleShape(n_dimensions, seconds, kind, size)
    for n_dimensions, seconds, kind in product((1, 2), MEASURED_SECONDS, MEASURED_SIZES)
    for size in MEASURED_SIZES[kind]
]
HEADER = '''"""What rules on emotion did on real EEG, for `outlook.py`. `python -m benchmarks.outlook` writes this file.

A key is a `Sitting` and a `RuleShape`. Its figures are the false alerts an hour (the lower end of their interval, the
rate, the upper end), and then for each class of noise the per cent of episodes caught (the lower quartile, the mean,
the upper quartile).
"""

TABLE: dict[tuple[str, int, float, str, float], tuple[float, ...]] = {
'''


class Run(NamedTuple):
    """What one rule did for one planting in one recording."""

    recording: str
    noise: float
    caught: float  # share of the episodes
    n_false: int
    hours: float  # of the untouched signal, in which it could fire


def planned(shape, profile, scales):
    """The plan of distress, or of high arousal alone, in a given shape. None if it cannot fire."""
    sides = BUILT_IN[0].when if shape.n_dimensions == 2 else {"arousal": "high"}
    when = dict(sides)
    if shape.kind == "fixed":
        distances = {name: shape.size * profile.models[name].reach(side) for name, side in sides.items()}
        when = {n: f">{5 + d:.2f}" if sides[n] == "high" else f"<{5 - d:.2f}" for n, d in distances.items()}
    rule = Rule("", when, shape.persist, clear_after=BUILT_IN[0].clear_after)
    if rule.obstacle(profile.verdicts):
        return None
    plan = plan_on_emotion(rule, profile, scales, caution=shape.size)
    return None if plan.obstacle else plan


def runs_of(person, profile, recording, start, stop, baseline):
    """By shape, what each rule does between two times: on the signal as it is, and with episodes of distress."""
    onsets = range(baseline + CALM_SECONDS, stop - start - EPISODE_SECONDS, EPISODE_SECONDS + CALM_SECONDS)
    episodes = [Feeling(onset, EPISODE_SECONDS, (8, 2)) for onset in onsets]
    plan = Plan(profile, rules=(), baseline=baseline, hop=1)
    calm, troubled = (
        [event for event in monitored(person.excerpt(start, stop, feelings), plan) if isinstance(event, Estimate)]
        for feelings in ([], episodes)
    )
    scales = projection_scales(profile)
    runs = {}
    for shape in SHAPES:
        if onsets and (rule_plan := planned(shape, profile, scales)):
            false_times, seconds = alert_times(rule_plan, calm, plan.hop)
            times, _ = alert_times(rule_plan, troubled, plan.hop)
            allowed = shape.persist + EPISODE_BEYOND_PERSIST + GRACE_SECONDS
            caught = np.mean([any(0 < time - onset <= allowed for time in times) for onset in onsets])
            noise = relative_noise(rule_plan, profile, scales)
            runs[shape] = Run(recording.stem, noise, caught, len(false_times), seconds / 3600)
    return runs


def runs_by_sitting(file, next_day, shape, strength, seed):
    """Calibrate on a recording, and monitor the rest of it, or else the person's next day."""
    person = shape(file, strength, seed)
    profile = calibrated(person)
    if next_day is None:
        return {"as-calibrated": runs_of(person, profile, file, CALIBRATION_SECONDS, person.seconds, 0)}
    person.use_recording(next_day)
    stop = min(person.seconds, LONGEST_DAY_SECONDS)
    return {
        "after-baseline": runs_of(person, profile, next_day, 0, stop, BASELINE_SECONDS),
        "another-day": runs_of(person, profile, next_day, 0, stop, 0),
    }


def distinct_hours(runs):
    """The plantings in one recording share its untouched signal, so that its hours count once."""
    by_recording = defaultdict(float)
    for run in runs:
        by_recording[run.recording] = max(by_recording[run.recording], run.hours)
    return sum(by_recording.values())


def false_figures(runs):
    hours = distinct_hours(runs)
    rate = sum(run.n_false for run in runs) / sum(run.hours for run in runs)
    fewest, most = rate_interval(rate * hours, hours)
    return [round(float(each), 1) for each in (fewest, max(rate, 1 / hours), most)]


def caught_figures(runs):
    classes = np.searchsorted(NOISE_EDGES, [run.noise for run in runs], side="right")
    sizes = np.bincount(classes, minlength=len(NOISE_EDGES) + 1)
    known = np.flatnonzero(sizes >= min(FEWEST_RUNS, sizes.max()))
    figures = []
    for wanted in range(len(sizes)):
        alike = list(compress(runs, classes == known[abs(known - wanted).argmin()]))
        shares = np.array([run.caught for run in alike])
        promised = shares.mean()
        lower, upper = np.percentile(shares, [25, 75])
        figures += [min(lower, promised), promised, max(upper, promised)]
    return [round(100 * share) for share in figures]


def table_text(gathered):
    lines = [
        f"    {key}: {(*false_figures(runs), *caught_figures(runs))},\n".replace("'", '"')
        for key, runs in sorted(gathered.items())
        if distinct_hours(runs) >= FEWEST_HOURS
    ]
    return f"{HEADER}{''.join(lines)}}}\n"


def main():
    sittings = [(file, None) for name in ("long", "hours") for file in sorted(folder(name).glob("*.edf"))]
    jobs = [(*files, *planting, seed) for files, planting, seed in product(sittings + day_pairs(), PLANTINGS, SEEDS)]
    gathered = defaultdict(list)
    for outcome in each(runs_by_sitting, jobs):
        for sitting, runs in outcome.items():
            for shape, run in runs.items():
                gathered[sitting, *shape].append(run)
    Path(outlook_table.__file__).write_text(table_text(gathered))


if __name__ == "__main__":
    main()
