"""What the alerts catch and how often they are false, on real EEG.

python -m benchmarks.alerts [tasks] [borrowed] [borrowed-weak] [rhythms] [rhythms-weak] [hours] [days]
    [days-rhythms] [creep] [baselines] [electrodes] [strangers] [tension]

The two `days` need the folder in EMOTION_MONITOR_DAYS, of files called PERSON_day-NN.edf. EMOTION_MONITOR_WITHOUT
takes a part of the method away, see `real.method_variant`.
"""

import os
import sys
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np
from joblib import parallel_config

from benchmarks.planting import PLANTED, Borrowed, Feeling, Rhythms
from benchmarks.real import BASELINE_SECONDS, each, fitted, folder, method_variant, monitored, raised, runs_left_out
from core.calibration.fitting import calibrate
from core.live.alerts import AlertLog
from core.live.events import BASELINE_IN_DOUBT, ELECTRODES_LOST, UNLIKE_PROFILE, Alert, Estimate, Setup
from core.live.rules import BUILT_IN, Rule
from core.models.settings import Settings
from monitor.evaluation.alerts import AlertTest
from monitor.evaluation.intervals import rate_interval
from monitor.session.plan import Plan
from monitor.sources.datasets import open_data
from monitor.sources.recording import open_recording
from monitor.storage.weights_file import encoder_context

# Name: the folder of the background, and the shape and the strength of what is planted in it.
PLANTINGS = {
    "borrowed": ("long", Borrowed, 1.0),
    "borrowed-weak": ("long", Borrowed, 0.5),
    "rhythms": ("long", Rhythms, 0.065),
    "rhythms-weak": ("long", Rhythms, 0.03),
    "hours": ("hours", Borrowed, 1.0),
}
DAYS = {"days": (Borrowed, 1.0), "days-rhythms": (Rhythms, 0.065)}
LONGEST_DAY_SECONDS = 900
SEEDS = 0, 1
REST_SECONDS = 40
TRIAL_SECONDS = 20
N_TRIALS = 16
CALIBRATION_SECONDS = REST_SECONDS + N_TRIALS * TRIAL_SECONDS
EPISODE_SECONDS = 60
GRACE_SECONDS = 5  # after an episode, in which its alert still counts
CREEP_SECONDS = 1200


def false_rate_text(count, hours):
    """False alerts with their exposure, and the interval for the rate."""
    if not hours:
        return "no rule was ever active"
    fewest, most = rate_interval(count, hours)
    return f"{count} false in {hours:.2f} distinct hours with a rule active ({fewest:.1f} to {most:.1f} an hour)"


def calibrated(person):
    """Calibrate on the first six minutes: rest, then trials from each corner of the two dimensions in a mixed order."""
    corners = person.rng.permutation(np.resize([(1, 1), (1, -1), (-1, 1), (-1, -1)], (N_TRIALS, 2)))
    ratings = 5 + corners * person.rng.integers(2, 5, corners.shape)
    stretches, _ = person.sitting(0, PLANTED, ratings, REST_SECONDS, TRIAL_SECONDS)
    return calibrate(stretches, Settings(), encoder_context(person.channels))


def setup_of(events, time=0):
    """The setup that is in force at a time."""
    return [event for event in events if isinstance(event, Setup) and event.time <= time][-1]


def watched_hours(events, hop):
    """The time for which there were estimates that count, while a rule was active."""
    n_estimates, is_active = 0, False
    for event in events:
        if isinstance(event, Setup):
            is_active = len(event.inactive) < len(event.plans)
        elif isinstance(event, Estimate):
            n_estimates += is_active and bool(event.readings) and not event.outside
    return n_estimates * hop / 3600


def are_caught(events, onsets):
    times = [alert.time for alert in raised(events, "emotional") if alert.rule == "distress"]
    return [any(0 < time - onset <= EPISODE_SECONDS + GRACE_SECONDS for time in times) for onset in onsets]


def planted_outcome(file, shape, strength, seed):
    """The rest of the recording is monitored twice: as it is, and with a minute of distress every two."""
    person = shape(file, strength, seed)
    plan = Plan(calibrated(person))
    seconds = person.seconds - CALIBRATION_SECONDS
    onsets = range(EPISODE_SECONDS, seconds - EPISODE_SECONDS - GRACE_SECONDS, 2 * EPISODE_SECONDS)
    episodes = [Feeling(onset, EPISODE_SECONDS, (8, 2)) for onset in onsets]
    calm = monitored(person.excerpt(CALIBRATION_SECONDS, person.seconds), plan)
    troubled = monitored(person.excerpt(CALIBRATION_SECONDS, person.seconds, episodes), plan)
    caught = are_caught(troubled, onsets)
    distress = setup_of(calm).plans[0]
    return {
        "accuracy": np.mean([verdict.balanced_accuracy for verdict in plan.profile.verdicts.values()]),
        "caught": caught,
        "promised": [distress.detection] * len(caught),
        "is_active": not distress.obstacle,
        "false": len(raised(calm, "emotional")),
        "hours": watched_hours(calm, plan.hop),
    }


def planted(name):
    background, shape, strength = PLANTINGS[name]
    files = sorted(folder(background).glob("*.edf"))
    outcomes = each(planted_outcome, [(file, shape, strength, seed) for file in files for seed in SEEDS])
    column = {key: [outcome[key] for outcome in outcomes] for key in outcomes[0]}
    caught = np.concatenate(column["caught"])

    # The seeds share a person's untouched signal, so it counts once: under the seed that watched most of it.
    hours = np.reshape(column["hours"], (len(files), len(SEEDS)))
    counted = np.arange(len(files)), hours.round(2).argmax(axis=1)
    false = np.reshape(column["false"], hours.shape)
    print(
        f"{name}: calibration accuracy {np.mean(column['accuracy']):.2f}; distress active for "
        f"{sum(column['is_active'])} of {len(outcomes)}; caught {caught.sum()} of {len(caught)} ({caught.mean():.0%}; "
        f"outlook {np.concatenate(column['promised']).mean():.0%}); "
        f"{false_rate_text(false[counted].sum(), hours[counted].sum())}; {false.sum()} false under all seeds"
    )


def day_outcome(first_day, next_day, shape, strength, seed):
    """The next day begins with a baseline, and is monitored as it is, with episodes, and with distress that lasts."""
    person = shape(first_day, strength, seed)
    plan = Plan(calibrated(person), baseline=BASELINE_SECONDS, hop=1)
    person.use_recording(next_day)
    seconds = min(person.seconds, LONGEST_DAY_SECONDS)
    first_onset = 2 * BASELINE_SECONDS
    onsets = range(first_onset, seconds - EPISODE_SECONDS - GRACE_SECONDS, 2 * EPISODE_SECONDS)
    episodes = [Feeling(onset, EPISODE_SECONDS, (8, 2)) for onset in onsets]
    calm, troubled, lasting = (
        monitored(person.excerpt(0, seconds, feelings), plan)
        for feelings in ([], episodes, [Feeling(first_onset, seconds, (8, 2))])
    )
    log = AlertLog.of(event for event in lasting if isinstance(event, Alert) and event.rule == "distress")
    counted_from = first_onset + EPISODE_SECONDS
    alerted = sum(max(0, each.end_or(seconds) - max(counted_from, each.alert.time)) for each in log.episodes)
    return {
        "caught": are_caught(troubled, onsets),
        "promised": [setup_of(calm, BASELINE_SECONDS + 5).plans[0].detection] * len(onsets),
        "lasting": alerted / (seconds - counted_from),
        "false": len(raised(calm, "emotional")),
        "hours": watched_hours(calm, plan.hop),
        "is_doubted": any(alert.rule == UNLIKE_PROFILE for alert in raised(calm, "technical")),
    }


def day_pairs():
    """Each day that is long enough to calibrate on, with the person's next day. So no day is monitored twice."""
    if "EMOTION_MONITOR_DAYS" not in os.environ:
        raise SystemExit("Set EMOTION_MONITOR_DAYS to the folder of people's several days.")
    files = sorted(Path(os.environ["EMOTION_MONITOR_DAYS"]).glob("*_day-*.edf"))
    people = [list(own) for _, own in groupby(files, key=lambda file: file.stem.split("_")[0])]
    pairs = [pair for own in people if len(own) > 1 for pair in zip(own, [*own[1:], own[0]], strict=True)]
    return [pair for pair in pairs if open_recording(pair[0]).seconds >= CALIBRATION_SECONDS]


def days(name, shape, strength):
    """Calibrate on one day, and monitor the next."""
    if "EMOTION_MONITOR_DAYS" not in os.environ:
        print(f"{name}: not measured, since EMOTION_MONITOR_DAYS is not set")
        return
    jobs = [(*pair, shape, strength, 0) for pair in day_pairs()]
    outcomes = each(day_outcome, jobs)
    column = {key: [outcome[key] for outcome in outcomes] for key in outcomes[0]}
    caught = np.concatenate(column["caught"])
    print(
        f"{name}: caught {caught.sum()} of {len(caught)} ({caught.mean():.0%}; "
        f"outlook {np.concatenate(column['promised']).mean():.0%}); lasting {np.mean(column['lasting']):.0%}; "
        f"{false_rate_text(sum(column['false']), sum(column['hours']))}; "
        f"doubted on {sum(column['is_doubted'])} of {len(jobs)} days"
    )


def names_raised(events, kind):
    return {alert.rule for alert in raised(events, kind)}


def in_half_hours(function):
    """Call a function with each planted person of `hours`, and their profile if it can watch for distress."""
    jobs = [(function, file, seed) for file in sorted(folder("hours").glob("*.edf")) for seed in range(4)]
    return [outcome for outcomes in each(with_watched_person, jobs) for outcome in outcomes]


def with_watched_person(function, file, seed):
    person = Borrowed(file, 1.0, seed)
    profile = calibrated(person)
    return [] if BUILT_IN[0].obstacle(profile.verdicts) else function(person, profile)


def creep_outcome(person, profile):
    feeling = Feeling(0, person.seconds, (8, 2), creep=CREEP_SECONDS)
    events = monitored(person.excerpt(CALIBRATION_SECONDS, person.seconds, [feeling]), Plan(profile, hop=1))
    return [min((alert.time for alert in raised(events, "emotional") if alert.rule == "distress"), default=np.nan)]


def creep():
    """Distress grows evenly for 20 minutes, and stays for the four that are left."""
    minutes = np.array(in_half_hours(creep_outcome)) / 60
    print(
        f"creep: caught {np.isfinite(minutes).sum()} of {len(minutes)}, after a median {np.nanmedian(minutes):.0f} min"
    )


def baseline_outcomes(person, profile):
    outcomes = []
    for start in range(CALIBRATION_SECONDS, person.seconds - 90, 300):
        plan = Plan(profile, baseline=BASELINE_SECONDS, hop=1)
        runs = [monitored(person.excerpt(start, start + 90, each), plan) for each in ([], [Feeling(0, 90, (8, 2))])]
        are_doubted = [BASELINE_IN_DOUBT in names_raised(events, "technical") for events in runs]
        outcomes.append([*are_doubted, *(setup_of(events, 90).asks_rest for events in runs)])
    return outcomes


def baselines():
    """A baseline is taken every five minutes after calibration, once calm and once in distress."""
    outcomes = in_half_hours(baseline_outcomes)
    calm, upset, calm_asked, upset_asked = np.sum(outcomes, axis=0)
    print(
        f"baselines: of {len(outcomes)}, {upset} upset ones were doubted and {upset_asked - upset} more asked about; "
        f"{calm} calm ones were doubted and {calm_asked - calm} more asked about"
    )


def electrode_outcomes(person, profile):
    outcomes = []
    plan = Plan(profile, baseline=BASELINE_SECONDS, hop=1)
    for n_dead in range(4):
        dead = person.rng.choice(len(person.channels), n_dead, replace=False)
        runs = []
        for feelings in ([], [Feeling(180, EPISODE_SECONDS, (8, 2))]):
            excerpt = person.excerpt(CALIBRATION_SECONDS, CALIBRATION_SECONDS + 250, feelings)
            samples = excerpt.samples.copy()
            samples[dead, 100 * person.rate :] = 0
            runs.append(monitored(replace(excerpt, samples=samples), plan))
        calm, troubled = runs
        is_withheld = ELECTRODES_LOST in names_raised(troubled, "technical")
        outcomes.append((n_dead, is_withheld, *are_caught(troubled, [180]), len(raised(calm, "emotional"))))
    return outcomes


def electrodes():
    """Up to three of 15 electrodes die after the baseline. The person then stays calm, or has a minute of distress."""
    outcomes = np.array(in_half_hours(electrode_outcomes))
    for n_dead in range(4):
        rows = outcomes[outcomes[:, 0] == n_dead]
        _, withheld, caught, false = rows.sum(axis=0)
        print(
            f"electrodes: {n_dead} dead: of {len(rows)}, {withheld} withheld and {caught} caught; {false} false alerts"
        )


def tasks(settings=None):
    """EEGMAT across people, as `evaluate --alerts` takes it, with one rule: high arousal for 15 s."""
    test = AlertTest([Rule("aroused", {"arousal": "high"})], settings or Settings())
    with parallel_config(n_jobs=1 if os.environ.get("EMOTION_MONITOR_WITHOUT") else -1), method_variant():
        found = test.run(open_data(folder("eegmat"))).rows[0]
    print(
        f"tasks: caught {found['caught']} of {found['episodes']} (outlook {found['outlook']:.0%}); "
        f"{false_rate_text(found['false'], found['hours'])}; {found['unrated']} more in the unrated rest before"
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
    person = Rhythms(file, 0.065, seed=0)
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
    measurements = {"tasks": tasks} | {name: partial(planted, name) for name in PLANTINGS}
    measurements |= {name: partial(days, name, *planting) for name, planting in DAYS.items()}
    measurements |= {function.__name__: function for function in (creep, baselines, electrodes, strangers, tension)}
    for chosen in sys.argv[1:] or measurements:
        measurements[chosen]()
        sys.stdout.flush()
