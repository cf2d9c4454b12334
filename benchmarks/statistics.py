"""Whether the tests and intervals keep their word, on simulated features with a known truth.

python -m benchmarks.statistics [continuous] [coverage]
"""

import sys
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from scipy.ndimage import gaussian_filter1d

from core.calibration.profile import Trial, continuous_series
from core.calibration.validation import judge_by_regression
from core.models.decoders.regression import RidgeFits
from core.models.encoded_trials import EncodedTrials
from monitor.evaluation.comparison import HeldOut, Tested
from monitor.evaluation.crossvalidation import make_folds

N_FEATURES = 24
N_BINS = 75
WINDOWS_IN_BIN = 3
SMOOTHNESS = {"quick": 2, "smooth": 8, "slow": 24}  # in windows
N_RUNS = 400
FIRST_SEED = 1000  # the tests have those below


def drift(rng, kind, shape):
    noise = rng.normal(size=shape)
    course = noise.cumsum(axis=0) if kind == "walk" else gaussian_filter1d(noise, SMOOTHNESS.get(kind, 8), axis=0)
    course = (course - course.mean(axis=0)) / course.std(axis=0)
    return course + (kind == "trend") * np.multiply.outer(np.linspace(-3, 3, shape[0]), rng.normal(size=shape[1:]))


def wandering(seed, kind, effect):
    """A joystick's ratings in bins, and features that wander likewise and follow it by `effect` of their own spread."""
    rng = np.random.default_rng(seed)
    n_windows = N_BINS * WINDOWS_IN_BIN
    stick = drift(rng, kind, (n_windows,))
    stick = (stick - np.median(stick)) / stick.std()
    vectors = drift(rng, kind, (n_windows, 8)) @ rng.normal(size=(8, N_FEATURES)) / 3
    vectors += 0.7 * rng.normal(size=vectors.shape) + effect * np.outer(stick, rng.normal(size=N_FEATURES))
    vectors = (vectors - vectors.mean(axis=0)) / np.sqrt(vectors.var(axis=0).sum())
    ratings = np.clip(5 + 2 * stick, 1, 9).reshape(N_BINS, -1).mean(axis=1)
    bins = np.arange(N_BINS)
    examples = EncodedTrials.of(vectors.astype(np.float32), (N_FEATURES,), bins.repeat(WINDOWS_IN_BIN), bins)
    series = continuous_series([Trial("", {"arousal": rating}) for rating in ratings], "arousal")
    return replace(examples, series=series), ratings


def share_validated(kind, effect, n_runs):
    runs = (wandering(FIRST_SEED + seed, kind, effect) for seed in range(n_runs))
    return np.mean([judge_by_regression(*run, np.zeros(N_BINS, int)).validated for run in runs])


def continuous():
    """How often continuous ratings are validated, for each way in which they and the signal may wander."""
    kinds = *SMOOTHNESS, "walk", "trend"
    jobs = [(kind, effect, n_runs) for kind in kinds for effect, n_runs in ((0, N_RUNS), (0.5, N_RUNS // 4))]
    shares = np.reshape(Parallel(-1)(delayed(share_validated)(*job) for job in jobs), (-1, 2))
    for kind, (unrelated, planted) in zip(kinds, shares, strict=True):
        print(f"continuous, {kind}: unrelated {unrelated:.1%} of {N_RUNS}; planted {planted:.0%} of {N_RUNS // 4}")


def study(rng, n_people, effect, split):
    """The held-out scores of a ridge regression on 12 trials a person, in 3 groups. People differ in their effect."""
    n_trials, n_windows = 12 * n_people, 8
    person = np.arange(n_trials) // 12
    high = np.concatenate([rng.permutation([True, False] * 2) for _ in range(3 * n_people)])
    trials = [
        Trial("", {"arousal": 2 + 6 * is_high}, str(who), str(index // 4))
        for index, (who, is_high) in enumerate(zip(person, high, strict=True))
    ]
    sizes = effect * (rng.gamma(4, 1 / 4, n_people) if n_people > 1 else np.ones(1))
    means = 0.7 * rng.normal(size=(n_trials, 1, N_FEATURES))
    means[:, 0, :4] += (sizes[person] * (high - 0.5))[:, None]
    windows = ((means + rng.normal(size=(n_trials, n_windows, N_FEATURES))) / N_FEATURES**0.5).astype(np.float32)
    tested, scores = [], []
    for number, fold in enumerate(make_folds(trials, split)):
        own = np.arange(len(fold.train))
        fits = RidgeFits(
            EncodedTrials.of(np.vstack(windows[fold.train]), (N_FEATURES,), own.repeat(n_windows), own * 0)
        )
        weights, _ = fits.direction(2 + 6.0 * high[fold.train])
        middle = sum(windows[fold.train][side].mean(axis=(0, 1)) for side in (high[fold.train], ~high[fold.train])) / 2
        tested += [Tested(trials[index], number, np.zeros(n_windows)) for index in fold.test]
        scores += list((windows[fold.test] - middle) @ weights)
    held_out = HeldOut("", "", "arousal", split, tested, scores)
    measured = held_out.measure(held_out.correct)
    return measured.value, *measured.interval()


def coverage_line(n_people, split, effect):
    rng = np.random.default_rng(FIRST_SEED)
    values, lower, upper = np.transpose([study(rng, n_people, effect, split) for _ in range(N_RUNS)])
    truth = values.mean()
    covered = np.mean((lower <= truth) & (truth <= upper))
    return (
        f"coverage, {n_people} people by {split}, truth {truth:.2f}: {covered:.1%} of {N_RUNS}; "
        f"median width {np.median(upper - lower):.2f}"
    )


def coverage():
    """How often the 95 % interval holds the truth, which is the mean accuracy of all such studies."""
    designs = (1, "trial"), (1, "group"), (3, "group"), (3, "subject"), (10, "group"), (10, "subject")
    print(
        *Parallel(-1)(delayed(coverage_line)(*each, effect) for each in designs for effect in (0, 1.2, 2.5)), sep="\n"
    )


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ("continuous", "coverage"):
        {"continuous": continuous, "coverage": coverage}[chosen]()
