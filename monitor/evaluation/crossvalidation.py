"""Cross-validation: splitting the trials, fitting everything on the training side, and scoring."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed, parallel_config

from core.arrays import Bools, Floats, Ints, numbered
from core.calibration.fitting import Stretch, as_examples, encode_trials, fit_extractor
from core.calibration.profile import Trial
from core.calibration.validation import influence_on
from core.dimensions import DIMENSIONS
from core.errors import InputError
from core.models.decoders import Linear
from core.models.encoded_trials import MOST_FOLDS, EncodedTrials
from core.models.encoders import Context
from core.models.settings import Settings
from core.progress import Progress

SPLITS = "trial", "group", "subject"

_RESAMPLES = 2000  # of the bootstrap
_INTERVAL = 2.5, 97.5  # percentiles

UNDECIDED = 0.5  # `said_high` of a trial about which nothing was said
_CONNECT_SECONDS = 10  # to wait for a Dask scheduler


@dataclass(frozen=True)
class Fold:
    """The two sides of one round of cross-validation, as indices into the trials.

    A baseline goes with every side that has a trial of its subject.
    """

    train: Ints
    test: Ints


def default_split(trials: Sequence[Trial]) -> str:
    """The split to use when none is asked for: across people if there are baselines for it, or else within each."""
    has_several_people = len({trial.subject for trial in trials}) > 1
    if has_several_people and any(trial.is_baseline for trial in trials):
        return "subject"
    return "group" if any(trial.group for trial in trials) else "trial"


def units(trials: Sequence[Trial], split: str) -> Ints:
    """Number the units that a split leaves out whole, and give each trial's, as (n_trials,).

    Trials that share signal are one unit, even by trial. Raises InputError if the split is unknown or lacks its column.
    """
    if split not in SPLITS:
        raise InputError(
            f'--split is "{split}", but must be {", ".join(SPLITS)}. No split cuts a trial: its windows are too alike.'
        )
    if split != "trial" and not any(getattr(trial, split) for trial in trials):
        raise InputError(f'--split {split} needs a "{split}" column in the table.')
    if split == "subject":
        return numbered([trial.subject for trial in trials])
    keys = []
    for index, trial in enumerate(trials):
        stays_with_group = trial.group and (split == "group" or trial.overlaps)
        keys.append((trial.subject, trial.group if stays_with_group else index))
    return numbered(keys)


def make_folds(trials: Sequence[Trial], split: str, most: int = MOST_FOLDS) -> list[Fold]:
    """Deal the split's units in turn into at most `most` folds, so that every trial is tested once.

    By trial or group, each subject is cross-validated alone. Raises InputError where there is only one unit to deal.
    """
    unit = units(trials, split)
    person = numbered([trial.subject for trial in trials])
    is_rest = np.array([trial.is_baseline for trial in trials])

    def with_baselines(side: Ints) -> Ints:
        baselines = np.flatnonzero(is_rest & np.isin(person, person[side]))
        return np.union1d(side, baselines)

    # A pool marks the trials that are cross-validated together.
    pools = [~is_rest] if split == "subject" else [~is_rest & (person == index) for index in np.unique(person)]
    folds = []
    for pool in filter(np.any, pools):
        members = np.flatnonzero(pool)
        _, unit_in_pool = np.unique(unit[members], return_inverse=True)
        fold_of_member = unit_in_pool % most
        n_folds = fold_of_member.max() + 1
        if n_folds == 1:
            whose = f" of {trials[members[0]].subject}" if split != "subject" and person.any() else ""
            raise InputError(f"--split {split} needs at least two {split}s{whose}, and there is one.")
        for number in range(n_folds):
            is_tested = fold_of_member == number
            folds.append(Fold(with_baselines(members[~is_tested]), with_baselines(members[is_tested])))
    return folds


@dataclass(frozen=True)
class Score:
    """How well one method decoded one dimension on trials left out. Trials count alike, whatever their length."""

    encoder: str
    decoder: str
    dimension: str
    split: str
    trials: int
    accuracy: float
    balanced_accuracy: float
    lower: float  # with `upper`, the 95 % interval of the balanced accuracy
    upper: float
    f1: float  # of the high class
    majority: float  # the accuracy of always answering the commoner class
    p_value: float


def figures(said_high: Floats, high: Bools, cluster: Ints) -> dict[str, Any]:
    """The accuracies, interval, F1 and majority rate of a `Score`, by the names of its fields.

    Each argument is (n_trials,): the share of a trial's windows that were called high, its true class, and its cluster.
    The interval comes from resampling whole clusters: people where there are several, or else units.
    """
    correct = np.where(high, said_high, 1 - said_high)
    balanced = _resampled_balanced_accuracy(correct, high, cluster)
    lower, upper = np.nanpercentile(balanced[1:], _INTERVAL)
    true_highs = said_high[high].sum()
    return {
        "accuracy": float(correct.mean()),
        "balanced_accuracy": float(balanced[0]),
        "lower": float(lower),
        "upper": float(upper),
        "f1": float(2 * true_highs / (said_high.sum() + high.sum())),
        "majority": float(max(high.mean(), 1 - high.mean())),
    }


def _resampled_balanced_accuracy(correct: Floats, high: Bools, cluster: Ints) -> Floats:
    """The balanced accuracy of the data as it is, then of each bootstrap resample; NaN where one lacks a class."""
    _, cluster = np.unique(cluster, return_inverse=True)
    n_clusters = cluster.max() + 1
    resamples = np.random.default_rng(0).multinomial(n_clusters, np.full(n_clusters, 1 / n_clusters), _RESAMPLES)
    times_drawn = np.vstack([np.ones(n_clusters), resamples])  # (1 + n_resamples, n_clusters)
    recalls = []
    for in_class in (~high, high):
        n_correct = times_drawn @ np.bincount(cluster, correct * in_class)
        n_trials = times_drawn @ np.bincount(cluster, in_class)
        with np.errstate(invalid="ignore"):
            recalls.append(n_correct / n_trials)
    return np.asarray(np.mean(recalls, axis=0))


@dataclass(frozen=True)
class Tested:
    """What one decoder said of one dimension on a fold's test side. Trials are counted without the baselines.

    The permutation test uses `influence`, the weight of each training trial's class in each test trial's score.
    """

    said_high: Floats  # (n_test,) the share of each trial's windows; a withheld or undecided one counts a half
    influence: Floats  # (n_test, n_train), zero for training trials that were not used
    scores: Floats | None  # (n_test,), where `influence` is not the decoder's own


@dataclass(frozen=True)
class _TestTrial:
    """A trial of the test side, as the fold's encoder sees it."""

    vectors: Floats | None  # (n_usable_windows, n_features), or None if no window is usable
    n_windows: int  # with those withheld for poor signal


def score_fold(
    train: Sequence[Stretch], test: Sequence[Stretch], settings: Settings, decoders: Sequence[str], context: Context
) -> dict[tuple[str, str], Tested]:
    """Fit on `train` alone and decode `test`. The results are by decoder and dimension."""
    extractor, encoded = fit_extractor(_usable(train), settings, context)
    examples = as_examples(extractor, encoded)

    # Trials are matched by identity, since two of them may be equal.
    vectors_of = {id(trial): vectors for trial, vectors in encode_trials(extractor, _usable(test))}
    targets = [_TestTrial(vectors_of.get(id(trial)), len(windows)) for trial, windows in test if not trial.is_baseline]
    fitted = {id(trial) for trial, _ in encoded}
    is_fitted = np.array([id(trial) in fitted for trial, _ in train if not trial.is_baseline])

    results = {}
    subsets: dict[bytes, EncodedTrials] = {}  # dimensions rated on the same trials share the label-blind work
    for dimension in DIMENSIONS:
        ratings = np.array([trial.ratings.get(dimension, np.nan) for trial, _ in encoded])
        rated = ~np.isnan(ratings)
        if not rated.any():
            continue
        subset = subsets.setdefault(rated.tobytes(), examples.subset(rated))
        is_used = is_fitted.copy()
        is_used[is_fitted] = rated
        for decoder in decoders:
            chosen = replace(settings, decoder=decoder)
            results[decoder, dimension] = _test_decoder(chosen, subset, ratings[rated], is_used, targets)
    return results


def _usable(stretches: Sequence[Stretch]) -> list[Stretch]:
    """The stretches without their poor windows, and without those that have no others."""
    screened = [(trial, windows.usable()) for trial, windows in stretches]
    return [(trial, windows) for trial, windows in screened if len(windows)]


def _test_decoder(
    settings: Settings, examples: EncodedTrials, ratings: Floats, is_used: Bools, targets: Sequence[_TestTrial]
) -> Tested:
    """Fit one decoder to one dimension and decode `targets`. (n_train,) `is_used` marks the trials in `examples`."""
    method, options = settings.method
    model = method.fit(examples, ratings, options) if examples.comparable(ratings).any() else None

    said_high = np.full(len(targets), UNDECIDED)
    scores = np.zeros(len(targets))
    influence = np.zeros((len(targets), len(is_used)))
    for row, target in enumerate(targets):
        if target.vectors is None:
            continue
        window_scores = model.decode(target.vectors).scores if model else np.zeros(1)
        highs_less_lows = np.sign(window_scores).sum()
        said_high[row] = UNDECIDED + highs_less_lows / target.n_windows / 2
        scores[row] = window_scores.mean()
        influence[row, is_used] = influence_on(target.vectors, examples, method, options).mean(axis=0)
    return Tested(said_high, influence, None if issubclass(method, Linear) else scores)


def run_folds(
    stretches: Sequence[Stretch],
    folds: Sequence[Fold],
    settings: Settings,
    decoders: Sequence[str],
    context: Context,
    progress: Progress,
) -> list[dict[tuple[str, str], Tested]]:
    """Score every fold, wherever `workers` has chosen to run them. The results are in the order of `folds`."""

    def pick(indices: Ints) -> list[Stretch]:
        return [stretches[index] for index in indices]

    calls = (delayed(score_fold)(pick(fold.train), pick(fold.test), settings, decoders, context) for fold in folds)
    stage = f"Evaluating {settings.encoder}"
    results: list[dict[tuple[str, str], Tested]] = []
    progress(stage, 0, len(folds))
    for result in Parallel(return_as="generator")(calls):
        results.append(result)
        progress(stage, len(results), len(folds))
    return results


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[None]:
    """Choose where the folds run: in `jobs` local processes, or on the Dask cluster at the address `scheduler`.

    The cluster's workers must have this package installed. Raises InputError if Dask is missing or does not answer.
    """
    if not scheduler:
        with parallel_config(n_jobs=jobs):
            yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client, parallel_config(backend="dask", n_jobs=-1):
        yield
