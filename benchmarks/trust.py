"""Whether validation holds its level, and whether the probabilities mean what they say.

python -m benchmarks.trust [level] [reliability]
"""

import sys

import numpy as np

from benchmarks.real import each, fitted, monitored, runs_left_out
from core.live.events import Estimate
from core.models.settings import Settings
from monitor.demo.participant import calibrate_participant
from monitor.session.plan import Plan
from monitor.sources.simulator import Participant


def null_verdicts(seed):
    profile = calibrate_participant(Participant(seed, effect=0, rate=128), Settings(), n_trials=16, seconds=10)
    return [model.verdict.validated for model in profile.models.values()]


def level():
    verdicts = np.concatenate(each(null_verdicts, [(seed,) for seed in range(1000, 1100)]))
    print(
        f"level: with no effect, {verdicts.sum()} of {len(verdicts)} dimensions are validated "
        f"({verdicts.mean():.1%}; the level is 5%)"
    )


def left_out_run(training, test):
    events = monitored(test[0].file, Plan(fitted(training), hop=1))
    return [
        (row.trial.ratings["arousal"], e.readings["arousal"], e.outside)
        for row in test
        for e in events
        if isinstance(e, Estimate) and e.readings and row.onset + 3 <= e.time <= row.onset + row.duration
    ]


def reliability():
    """Within person, each run left out in turn."""
    jobs = runs_left_out()
    ratings, readings, outside = zip(*(window for part in each(left_out_run, jobs) for window in part), strict=True)
    high, chances = np.array(ratings) >= 5, np.array([reading.p_window for reading in readings])
    weights = np.where(high, 1 / high.mean(), 1 / (~high).mean())
    covered = [reading.lower <= rating <= reading.upper for rating, reading in zip(ratings, readings, strict=True)]
    print(
        f"reliability: the band holds {np.average(covered, weights=weights):.0%} of ratings; "
        f"{np.mean(outside):.1%} of windows are outside"
    )
    for low, top in ((0, 0.3), (0.3, 0.45), (0.45, 0.55), (0.55, 0.7), (0.7, 1)):
        inside = (chances >= low) & (chances < top)
        said, found = (np.average(values[inside], weights=weights[inside]) for values in (chances, high))
        print(f"  p_window {low} to {top}: {inside.mean():.0%} of windows, mean {said:.2f}, truly high {found:.2f}")


if __name__ == "__main__":
    measurements = {function.__name__: function for function in (level, reliability)}
    for name in sys.argv[1:] or measurements:
        measurements[name]()
