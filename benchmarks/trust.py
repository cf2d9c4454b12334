"""How often alerts are false, how soon true ones come, and whether validation holds its level.

    python -m benchmarks.trust [neutral] [episodes] [level] [rest] [reliability]

`rest` and `reliability` read real EEG from the folder in EMOTION_MONITOR_DATA.
"""

import os
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from core.calibration.fitting import calibrate
from core.dimensions import DIMENSIONS
from core.live.events import Alert, Estimate
from core.live.rules import BUILT_IN
from core.models.encoders import Context
from core.models.settings import Settings
from monitor.calibration.trials import load_trials
from monitor.demo.participant import calibrate_participant
from monitor.session.running import Plan, Session
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import open_recording
from monitor.sources.replay import Replay
from monitor.sources.simulator import Participant, Simulation
from monitor.storage.trials_table import read_table

NEUTRAL = 5, 5, 5, 5
N_PEOPLE = 8


def each(function, arguments):
    return Parallel(-1)(delayed(function)(argument) for argument in arguments)


def monitored(source, plan):
    session, events = Session(source, plan), []
    session.listeners.append(
        lambda new: events.extend(replace(e, placements={}) if isinstance(e, Estimate) else e for e in new)
    )
    session.run()
    return events


def raised(events, kind):
    return [e for e in events if isinstance(e, Alert) and e.state == "raised" and e.kind == kind and not e.reminder]


def restless(seed, **changes):
    """Calibrated with a cap that fits; monitored with blinks, muscle and loose electrodes."""
    participant = Participant(seed, **changes)
    return replace(participant, blinks_per_minute=15, bursts_per_minute=2, loose_per_minute=0.5), calibrate_participant(
        participant, Settings()
    )


def neutral_hour(seed):
    participant, profile = restless(seed)
    events = monitored(Simulation(participant, lambda _: NEUTRAL, 3600, take=1), Plan(profile))
    estimates = [e for e in events if isinstance(e, Estimate)]
    armed = sum(not rule.obstacle({name: g.verdict for name, g in profile.models.items()}) for rule in BUILT_IN)
    return (
        raised(events, "emotional"),
        raised(events, "technical"),
        np.mean([bool(e.readings) and not e.outside for e in estimates]),
        armed,
    )


def neutral():
    emotional, technical, known, armed = zip(*each(neutral_hour, range(100, 100 + N_PEOPLE)), strict=True)
    print(
        f"neutral: {N_PEOPLE} simulated hours, {sum(armed)} of {N_PEOPLE * len(BUILT_IN)} rules active, "
        f"{np.mean(known):.0%} of windows counted; "
        f"false emotional alerts {dict(Counter(a.rule for part in emotional for a in part))}, "
        f"technical {dict(Counter(a.rule for part in technical for a in part))}"
    )


def planted(seed):
    """Each built-in rule once: a neutral minute, then its state (ratings of 2 and 8) for its persistence and 30 s."""
    participant, profile = restless(seed)
    lengths = [60 + rule.persist + 30 for rule in BUILT_IN]
    onsets = np.cumsum([0, *lengths[:-1]]) + 60

    def script(time):
        for rule, onset in zip(BUILT_IN, onsets, strict=True):
            if 0 <= time - onset < rule.persist + 30:
                return [{"low": 2, "high": 8}.get(rule.when.get(name), 5) for name in DIMENSIONS]
        return NEUTRAL

    alerts = raised(monitored(Simulation(participant, script, sum(lengths), take=2), Plan(profile)), "emotional")
    return [
        min(
            (
                a.time - onset - rule.persist
                for a in alerts
                if a.rule == rule.name and 0 <= a.time - onset <= rule.persist + 40
            ),
            default=np.inf,
        )
        for rule, onset in zip(BUILT_IN, onsets, strict=True)
    ]


def episodes():
    delays = np.concatenate(each(planted, range(400, 410)))
    print(
        f"episodes: {(delays <= 15).sum()} of {len(delays)} alert within 15 s after the persistence time; "
        f"median {np.median(delays):.1f} s"
    )


def null_verdicts(seed):
    profile = calibrate_participant(Participant(seed, effect=0, rate=128), Settings(), n_trials=16, seconds=10)
    return [model.verdict.validated for model in profile.models.values()]


def level():
    verdicts = np.concatenate(each(null_verdicts, range(1000, 1100)))
    print(
        f"level: with no effect, {verdicts.sum()} of {len(verdicts)} dimensions are validated "
        f"({verdicts.mean():.1%}; the level is 5%)"
    )


def real(name):
    return read_table(Path(os.environ["EMOTION_MONITOR_DATA"]) / name / "trials.csv")


def fitted(rows):
    material = load_trials(rows, Settings.window, Overrides())
    return calibrate(material.stretches, Settings(), Context(material.channels))


def rest():
    """Each third of the people is monitored with a profile of the others: 60 s of baseline, then 100 s of rest."""
    rows = real("eegmat")
    files = list(dict.fromkeys(row.file for row in rows))
    alerts, windows, armed = Counter(), [], 0
    for start in range(3):
        profile = fitted([row for row in rows if row.file not in files[start::3]])
        armed += profile.models["arousal"].verdict.validated
        for file in files[start::3]:
            events = monitored(Replay(open_recording(file), np.inf), Plan(profile, baseline=60, seconds=160))
            alerts += Counter(alert.rule for kind in ("emotional", "technical") for alert in raised(events, kind))
            windows += [e.readings["arousal"].p_high >= 0.7 for e in events if isinstance(e, Estimate) and e.readings]
    hours = len(files) * 100 / 3600
    print(
        f"rest: {alerts['over-arousal']} false over-arousal alerts in {hours:.2f} h of real rest, with {armed} "
        "of 3 profiles "
        f"validated; {np.mean(windows):.1%} of the time above the threshold; all alerts {dict(alerts)}"
    )


def left_out_run(job):
    training, test = job
    profile = fitted([replace(row, trial=replace(row.trial, group="")) for row in training])
    events = monitored(Replay(open_recording(test[0].file), np.inf), Plan(profile, hop=1))
    return [
        (row.trial.ratings["arousal"], e.readings["arousal"], e.outside)
        for row in test
        for e in events
        if isinstance(e, Estimate) and e.readings and row.onset + 3 <= e.time <= row.onset + row.duration
    ]


def reliability():
    """Within person, each run left out in turn."""
    rows = real("sam40")
    jobs = [
        ([row for row in rows if row.trial.subject == test[0].trial.subject and row.file != file], test)
        for file in dict.fromkeys(row.file for row in rows)
        if (test := [row for row in rows if row.file == file])
    ]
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
    measurements = {function.__name__: function for function in (neutral, episodes, level, rest, reliability)}
    for name in sys.argv[1:] or measurements:
        measurements[name]()
