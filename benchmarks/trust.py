"""Whether validation holds its level, and whether the probabilities mean what they say.

python -m benchmarks.trust [level] [rounds] [laboratories] [reliability] [curve]
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.planting import PLANTED, Rhythms
from benchmarks.real import BASELINE_SECONDS, each, fitted, folder, monitored, people_left_out, runs_left_out
from core.calibration.additions import add_trials
from core.calibration.fitting import calibrate, encode_trials, usable
from core.dimensions import DIMENSIONS
from core.live.events import Estimate
from core.models.settings import Settings
from monitor.calibration.trials import load_trials
from monitor.demo.participant import calibrate_participant
from monitor.session.plan import Plan
from monitor.sources.datasets import by_subject
from monitor.sources.intake.header import Overrides
from monitor.sources.simulator import Participant
from monitor.storage.trials_table import read_table
from monitor.storage.weights_file import encoder_context

ROUNDS = (12, 4), (2, 6), (6, 2), (2, 6), (6, 2)  # the high and the low trials of each


def null_verdicts(seed):
    profile = calibrate_participant(Participant(seed, effect=0, rate=128), Settings(), n_trials=16, seconds=10)
    return [model.verdict.validated for model in profile.models.values()]


def level():
    verdicts = np.concatenate(each(null_verdicts, [(seed,) for seed in range(1000, 1100)]))
    print(
        f"level: with no effect, {verdicts.sum()} of {len(verdicts)} dimensions are validated "
        f"({verdicts.mean():.1%}; the level is 5%)"
    )


def verdicts_by_round(file, strength, seed):
    """Calibrate on real EEG in a first round and four of "More trials", each lopsided and with its own baseline.

    With no `strength`, the ratings have nothing to do with the EEG. Returns (n_rounds, n_dimensions) validations.
    """
    person = Rhythms(file, strength, seed)
    names = PLANTED if strength else DIMENSIONS
    start, profile, validated = 0, None, []
    for n_high, n_low in ROUNDS:
        sides = np.array([person.rng.permutation([1] * n_high + [-1] * n_low) for _ in names]).T
        ratings = 5 + sides * person.rng.integers(1, 4, sides.shape)
        stretches, seconds = person.sitting(start, names, ratings, rest=20, trial=12)
        start += seconds
        if profile:
            profile = add_trials(profile, encode_trials(profile.extractor, usable(stretches)[0]))
        else:
            profile = calibrate(stretches, Settings(), encoder_context(person.channels))
        validated.append([profile.verdicts[name].validated for name in names])
    return validated


def rounds():
    files = sorted(folder("long").glob("*.edf"))
    for name, strength, seeds in (("meaningless ratings", 0, range(2)), ("a planted effect", 0.045, range(1))):
        found = np.hstack(each(verdicts_by_round, [(file, strength, seed) for file in files for seed in seeds]))
        print(
            f"rounds, {name}: of {found.shape[1]} dimensions, validated after each round {found.sum(axis=1).tolist()}; "
            f"after any round {found.any(axis=0).sum()} ({found.any(axis=0).mean():.1%})"
        )


def shown_as_validated(profile, file, baseline):
    events = monitored(file, Plan(profile, hop=1, baseline=baseline, seconds=baseline + 10))
    return any(
        event.readings["arousal"].validated for event in events if isinstance(event, Estimate) and event.readings
    )


def window_accuracy(profile, rows):
    """On a SAM-40 run, with the rest of another of the person's runs as the baseline."""
    rest = next(row for row in rows if row.trial.ratings["arousal"] < 5)
    others = [row for row in rows if row.file != rest.file]
    baseline = replace(rest, trial=replace(rest.trial, ratings={}, is_baseline=True))
    material = load_trials([baseline, *others], 2, Overrides(), channels=profile.extractor.channels)
    right = {False: [], True: []}
    for trial, vectors in encode_trials(profile.extractor, usable(material.stretches)[0]):
        is_high = trial.ratings["arousal"] >= 5
        right[is_high].append(np.mean((profile.decode(vectors)["arousal"].scores > 0) == is_high))
    return np.mean([np.mean(shares) for shares in right.values()])


def laboratories():
    """EEGMAT's profiles on its own people left out, and the first of them on SAM-40's."""
    folds = [(fitted(train), dict.fromkeys(row.file for row in test)) for train, test in people_left_out()]
    own = [shown_as_validated(profile, file, BASELINE_SECONDS) for profile, files in folds for file in files]
    profile = folds[0][0]
    people = [sitting() for sitting in by_subject(read_table(folder("sam40") / "trials.csv")).sittings]
    other = [shown_as_validated(profile, rows[0].file, 20) for rows in people]
    accuracy = np.mean([window_accuracy(profile, rows) for rows in people])
    print(
        f"laboratories: shown as validated for {sum(own)} of {len(own)} of EEGMAT's people, and {sum(other)} of "
        f"{len(other)} of SAM-40's, on whom it scores {accuracy:.2f}"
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


def explained_by_curve(train, test):
    """How much of the variance of a held-out run's scores the decoder's fixed response to the projection explains."""
    profile = fitted(train)
    stretches, _ = usable(load_trials(test, profile.extractor.window, Overrides()).stretches)
    decoder = profile.hypergraphs["arousal"]
    decoded = decoder.decode(np.concatenate([vectors for _, vectors in encode_trials(profile.extractor, stretches)]))
    return 1 - np.var(decoded.scores - decoder.response(decoded.projections)) / np.var(decoded.scores)


def curve():
    shares = each(explained_by_curve, list(runs_left_out())[::3])
    print(f"curve: it explains {np.median(shares):.1%} of the scores' variance (median; least {min(shares):.1%})")


if __name__ == "__main__":
    measurements = {function.__name__: function for function in (level, rounds, laboratories, reliability, curve)}
    for name in sys.argv[1:] or measurements:
        measurements[name]()
