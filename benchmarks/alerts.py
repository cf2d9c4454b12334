"""What the alerts catch and how often they are false, on real EEG.

python -m benchmarks.alerts [ordinary] [moderate] [strong] [tasks] [strangers] [tension]
"""

import sys
from collections import Counter
from functools import partial

import numpy as np

from benchmarks.planting import PLANTED, Feeling, PlantedPerson
from benchmarks.real import BASELINE_SECONDS, each, fitted, folder, monitored, people_left_out, raised, runs_left_out
from core.calibration.fitting import calibrate
from core.calibration.profile import Trial
from core.live.events import Estimate, Setup
from core.live.rules import Rule
from core.live.technical import UNLIKE_PROFILE
from core.models.encoders import Context
from core.models.settings import Settings
from core.signal.windowing import Windower
from monitor.calibration.trials import cut
from monitor.session.plan import Plan

STRENGTHS = {"ordinary": 0.03, "moderate": 0.045, "strong": 0.065}
SEEDS = 0, 1
REST_SECONDS = 40
TRIAL_SECONDS = 20
N_TRIALS = 16
CALIBRATION_SECONDS = REST_SECONDS + N_TRIALS * TRIAL_SECONDS
EPISODE_SECONDS = 60  # the distress rule's 15 s, and 45 more
GRACE_SECONDS = 5  # after an episode, in which its alert still counts
TASK_ONSET = 160  # seconds into an EEGMAT recording


def calibrated(person):
    """Calibrate on the first six minutes: rest, then trials from each corner of the two dimensions in a mixed order."""
    corners = person.rng.permutation(np.resize([(1, 1), (1, -1), (-1, 1), (-1, -1)], (N_TRIALS, 2)))
    all_ratings = 5 + corners * person.rng.integers(2, 5, corners.shape)
    feelings = [
        Feeling(REST_SECONDS + index * TRIAL_SECONDS, TRIAL_SECONDS, tuple(ratings))
        for index, ratings in enumerate(all_ratings.tolist())
    ]
    source = person.excerpt(0, CALIBRATION_SECONDS, feelings)
    spans = [(0, REST_SECONDS), *((feeling.onset, feeling.onset + feeling.seconds) for feeling in feelings)]
    trials = [Trial("rest", {}, is_baseline=True)]
    trials += [Trial(f"at {each.onset} s", dict(zip(PLANTED, each.ratings, strict=True))) for each in feelings]
    windows = cut(source, Windower(source.layout.channels, 2, 1), 2, spans)
    return calibrate(list(zip(trials, windows, strict=True)), Settings(), Context(source.layout.channels))


def setup_of(events):
    return next(event for event in events if isinstance(event, Setup))


def planted_outcome(file, strength, seed):
    """The rest of the recording is monitored twice: as it is, and with a minute of distress every two."""
    person = PlantedPerson(file, strength, seed)
    profile = calibrated(person)
    seconds = person.seconds - CALIBRATION_SECONDS
    onsets = range(EPISODE_SECONDS, seconds - EPISODE_SECONDS - GRACE_SECONDS, 2 * EPISODE_SECONDS)
    episodes = [Feeling(onset, EPISODE_SECONDS, (8, 2)) for onset in onsets]
    calm = monitored(person.excerpt(CALIBRATION_SECONDS, person.seconds), Plan(profile))
    troubled = monitored(person.excerpt(CALIBRATION_SECONDS, person.seconds, episodes), Plan(profile))
    times = [alert.time for alert in raised(troubled, "emotional") if alert.rule == "distress"]
    caught = [any(0 < time - onset <= EPISODE_SECONDS + GRACE_SECONDS for time in times) for onset in onsets]
    active = {plan.rule.name: plan.outlook for plan in setup_of(calm).plans if not plan.obstacle}
    return {
        "accuracy": np.mean([verdict.balanced_accuracy for verdict in profile.verdicts.values()]),
        "caught": caught,
        "promised": [active["distress"].detection] * len(caught) if "distress" in active else [0] * len(caught),
        "is_active": "distress" in active,
        "false": [alert.rule for alert in raised(calm, "emotional")],
        "false_promised": sum(outlook.false_per_hour for outlook in active.values()) * seconds / 3600,
        "hours": seconds / 3600,
    }


def planted(name):
    jobs = [(file, STRENGTHS[name], seed) for file in sorted(folder("long").glob("*.edf")) for seed in SEEDS]
    outcomes = each(planted_outcome, jobs)
    column = {key: [outcome[key] for outcome in outcomes] for key in outcomes[0]}
    caught = np.concatenate(column["caught"])
    false = Counter(rule for rules in column["false"] for rule in rules)
    hours = sum(column["hours"])
    print(
        f"{name}: calibration accuracy {np.mean(column['accuracy']):.2f}; distress active for "
        f"{sum(column['is_active'])} of {len(outcomes)}; caught {caught.sum()} of {len(caught)} ({caught.mean():.0%}; "
        f"outlook {np.concatenate(column['promised']).mean():.0%}); {false.total()} false in {hours:.1f} h "
        f"({false.total() / hours:.1f} an hour; outlook {sum(column['false_promised']) / hours:.1f}) {dict(false)}"
    )


def task_outcomes(train, test):
    plan = Plan(fitted(train), rules=(Rule("aroused", {"arousal": "high"}),), baseline=BASELINE_SECONDS)
    outcomes = []
    for file in dict.fromkeys(row.file for row in test):
        events = monitored(file, plan)
        times = np.array([alert.time for alert in raised(events, "emotional")])
        outlook = setup_of(events).plans[0].outlook
        outcomes.append(((times > TASK_ONSET).any(), (times <= TASK_ONSET).sum(), outlook.detection if outlook else 0))
    return outcomes


def tasks():
    """EEGMAT across people, with one rule: high arousal for 15 s. A minute of arithmetic follows 100 s of rest."""
    outcomes = [outcome for fold in each(task_outcomes, people_left_out()) for outcome in fold]
    caught, false, promised = np.transpose(outcomes)
    hours = len(outcomes) * (TASK_ONSET - BASELINE_SECONDS) / 3600
    print(
        f"tasks: caught {caught.sum():.0f} of {len(caught)} (outlook {promised.mean():.0%}); "
        f"{false.sum():.0f} false in {hours:.1f} h of rest"
    )


def are_flagged(train, own, stranger):
    plan = Plan(fitted(train), hop=1, baseline=20)
    return [
        any(a.rule == UNLIKE_PROFILE for a in raised(monitored(file, plan), "technical")) for file in (own, stranger)
    ]


def strangers():
    """Each SAM-40 profile of two runs meets its person's third, and the same run of the next person."""
    folds = list(runs_left_out())
    jobs = [
        (train, test[0].file, folds[(index + 3) % len(folds)][1][0].file) for index, (train, test) in enumerate(folds)
    ]
    own, others = np.sum(each(are_flagged, jobs), axis=0)
    print(f"strangers: {others} of {len(jobs)} strangers are flagged, and {own} of {len(jobs)} of the right people")


def share_estimated(file):
    person = PlantedPerson(file, STRENGTHS["strong"], seed=0)
    events = monitored(person.excerpt(CALIBRATION_SECONDS, person.seconds), Plan(calibrated(person), hop=1))
    share = np.mean([bool(event.readings) and not event.outside for event in events if isinstance(event, Estimate)])
    return share, any(alert.rule == UNLIKE_PROFILE for alert in raised(events, "technical"))


def tension():
    """How many windows of each long recording give an estimate that counts."""
    files = sorted(folder("long").glob("*.edf"))
    shares, flagged = zip(*each(share_estimated, [(file,) for file in files]), strict=True)
    listed = ", ".join(f"{file.stem} {share:.0%}" for file, share in zip(files, shares, strict=True))
    print(f"tension: {listed}; unlike their own profile: {sum(flagged)}")


if __name__ == "__main__":
    measurements = {name: partial(planted, name) for name in STRENGTHS}
    measurements |= {function.__name__: function for function in (tasks, strangers, tension)}
    for chosen in sys.argv[1:] or measurements:
        measurements[chosen]()
        sys.stdout.flush()
