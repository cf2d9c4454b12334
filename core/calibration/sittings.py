"""Which trials were recorded together, and so can be compared.

A sitting is a run of trials under one cap and one baseline. The EEG differs between sittings for many reasons besides
emotion. If one sitting has mostly high ratings and another mostly low ones, that difference foretells the rating. So
decoders learn, and validation tests, only from the differences between trials of the same sitting.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.arrays import Ints, numbered
from core.calibration.profile import Trial


def with_sittings(trials: Sequence[Trial]) -> list[Trial]:
    """Begin a new sitting at each baseline, within any sittings that the trials name. They are in the order of time.

    Trials before a person's first baseline belong with it. A baseline that serves a single trial is that trial's own
    lead-in, and begins no sitting.
    """
    n_baselines: Counter[str] = Counter()
    baseline_of_trial = []
    for trial in trials:
        n_baselines[trial.subject] += trial.is_baseline
        baseline_of_trial.append((trial.subject, max(1, n_baselines[trial.subject])))
    n_served = Counter(key for key, trial in zip(baseline_of_trial, trials, strict=True) if not trial.is_baseline)

    opening: dict[str, int] = {}  # by subject, the baseline that began the sitting in progress
    marked = []
    for trial, (subject, number) in zip(trials, baseline_of_trial, strict=True):
        if n_served[subject, number] > 1:
            opening[subject] = number
        marked.append(replace(trial, sitting=f"{trial.sitting}/{opening.get(subject, 1)}"))
    return marked


def sitting_numbers(trials: Sequence[Trial]) -> Ints:
    """Number the sets of trials that may be compared, and give each trial's, as (n_trials,).

    People with a single sitting share one number. Validation leaves a person out whole, so nothing can be gained by
    recognising one.
    """
    sittings = dict.fromkeys((trial.subject, trial.sitting) for trial in trials if not trial.is_baseline)
    n_sittings = Counter(subject for subject, _ in sittings)
    keys = [(trial.subject, trial.sitting) if n_sittings[trial.subject] > 1 else None for trial in trials]
    return np.asarray(numbered(keys))
