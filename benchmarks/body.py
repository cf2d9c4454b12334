"""What real contrasts read, and what is caught while a person talks or has their eyes closed.

python -m benchmarks.body [causes] [talking] [closed]
"""

import sys
from collections import Counter
from dataclasses import replace
from itertools import groupby

import numpy as np
from scipy.signal import butter, sosfilt

from benchmarks.alerts import CALIBRATION_SECONDS, EPISODE_SECONDS, SEEDS, are_caught, calibrated
from benchmarks.planting import Borrowed, Feeling
from benchmarks.real import each, fitted, folder, monitored, raised
from core.calibration.additions import add_trials
from core.calibration.causes import CAUSES
from core.calibration.fitting import encode_trials, with_bodies
from core.calibration.profile import Trial
from core.live.events import Estimate
from core.signal.montage import positions
from core.signal.windowing import Windower
from monitor.calibration.trials import cut
from monitor.session.plan import Plan
from monitor.storage.trials_table import read_table

TALKING_UV = 20.0  # rms over the jaw's muscles, while a word is spoken
JAW_WIDTH = 0.6  # chord on the unit sphere
TAUGHT_SECONDS = 20  # of the minute with closed eyes; the rest is monitored


def causes_of(rows):
    profile = fitted(rows)
    verdict = profile.verdicts["arousal"]
    reads = verdict.reads or ("cannot be told" if verdict.validated else "not validated")
    return reads, [verdict.balanced_accuracy, *(profile.models["arousal"].controls[cause] for cause in CAUSES)]


def causes():
    """SAM-40 has a profile for each person. EEGMAT has one task a person, so its profiles are of six people each."""
    sam40, eegmat = (read_table(folder(name) / "trials.csv") for name in ("sam40", "eegmat"))
    by_person = [[list(own) for _, own in groupby(rows, lambda row: row.trial.subject)] for rows in (sam40, eegmat)]
    thirds = [[row for own in by_person[1][start::3] for row in own] for start in range(3)]
    for name, tables in {"SAM-40": by_person[0], "EEGMAT by sixes": thirds, "EEGMAT whole": [eegmat]}.items():
        reads, accuracies = zip(*each(causes_of, [(rows,) for rows in tables]), strict=True)
        means = zip(("whole", *CAUSES), np.mean(accuracies, axis=0), strict=True)
        print(f"causes, {name}: {dict(Counter(reads))}; " + ", ".join(f"{cause} {mean:.3f}" for cause, mean in means))


def speech(person, seconds):
    """Muscle over both temples, in words of about a third of a second with short pauses."""
    noise = person.rng.normal(size=(len(person.channels), seconds * person.rate))
    fast = sosfilt(butter(2, 25, "highpass", fs=person.rate, output="sos"), noise)
    sites = positions(person.channels)
    squares = ((sites[:, None] - positions(["FT7", "FT8"])) ** 2).sum(axis=-1).min(axis=1)
    is_spoken = (person.rng.random(3 * seconds) < 0.8)[np.arange(fast.shape[1]) * 3 // person.rate]
    return TALKING_UV * np.exp(-squares / (2 * JAW_WIDTH**2))[:, None] * fast / fast.std() * is_spoken


def talking_outcome(file, seed):
    """The person talks through each minute of distress, or through the same minutes while calm."""
    person = Borrowed(file, 1.0, seed)
    plan = Plan(calibrated(person), hop=1)
    onsets = range(EPISODE_SECONDS, person.seconds - CALIBRATION_SECONDS - EPISODE_SECONDS - 5, 2 * EPISODE_SECONDS)
    calm = person.excerpt(CALIBRATION_SECONDS, person.seconds)
    troubled = person.excerpt(
        CALIBRATION_SECONDS, person.seconds, [Feeling(at, EPISODE_SECONDS, (8, 2)) for at in onsets]
    )
    talk = np.zeros_like(calm.samples)
    for onset in onsets:
        talk[:, onset * person.rate : (onset + EPISODE_SECONDS) * person.rate] = speech(person, EPISODE_SECONDS)
    silent_calm, silent_troubled, talking_calm, talking_troubled = (
        monitored(replace(excerpt, samples=excerpt.samples + added), plan)
        for added in (0, talk)
        for excerpt in (calm, troubled)
    )
    caught = [sum(are_caught(events, onsets)) for events in (silent_troubled, talking_troubled)]
    false = [len(raised(events, "emotional")) for events in (silent_calm, talking_calm)]
    return len(onsets), *caught, *false, calm.samples.shape[1] / person.rate / 3600


def talking():
    jobs = [(file, seed) for file in sorted(folder("long").glob("*.edf")) for seed in SEEDS]
    n_episodes, silent, spoken, false_silent, false_spoken, hours = np.sum(each(talking_outcome, jobs), axis=0)
    print(
        f"talking: of {n_episodes:.0f} episodes, {silent:.0f} caught in silence and {spoken:.0f} while talking; "
        f"{false_silent:.0f} and {false_spoken:.0f} false alerts in {hours / len(SEEDS):.2f} distinct hours, "
        f"monitored under {len(SEEDS)} seeds"
    )


def closed_outcome(file, seed):
    """After a minute with open eyes come the 40 s with closed eyes that were not taught: calm, or in distress."""
    person = Borrowed(folder("long") / file.name, 1.0, seed)
    profile = calibrated(person)
    before = person.excerpt(CALIBRATION_SECONDS, CALIBRATION_SECONDS + 60)
    person.use_recording(file)
    windower = Windower(person.channels, 2, 1)
    (windows,) = cut(person.excerpt(0, TAUGHT_SECONDS), windower, 2, [(0, TAUGHT_SECONDS)])
    stretches = [(Trial("closed", {}, everyday="eyes closed"), windows.usable())]
    taught = add_trials(profile, with_bodies(profile.extractor, stretches, encode_trials(profile.extractor, stretches)))

    runs = []
    for feelings in ([], [Feeling(0, person.seconds, (8, 2))]):
        closed = person.excerpt(TAUGHT_SECONDS, person.seconds, feelings)
        runs.append(
            monitored(replace(before, samples=np.hstack([before.samples, closed.samples])), Plan(taught, hop=1))
        )
    calm, troubled = runs
    is_read = [bool(e.readings) and not e.outside for e in calm if isinstance(e, Estimate) and e.time > 60]
    return *are_caught(troubled, [60]), len(raised(calm, "emotional")), np.mean(is_read), len(is_read) / 3600


def closed():
    jobs = [(file, seed) for file in sorted(folder("eyes-closed").glob("*.edf")) for seed in range(6)]
    caught, false, read, hours = np.transpose(each(closed_outcome, jobs))
    print(
        f"closed: {read.mean():.0%} of the time is read; caught {caught.sum():.0f} of {len(jobs)}; "
        f"{false.sum():.0f} false alerts in as many calm runs, of {hours.sum() / 6:.2f} distinct hours"
    )


if __name__ == "__main__":
    measurements = {function.__name__: function for function in (causes, talking, closed)}
    for chosen in sys.argv[1:] or measurements:
        measurements[chosen]()
