"""Fitting everything, cleaning and encoders too, on a fold's training side, and scoring its test side."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed, parallel_config

from core.arrays import Bools, Floats, Ints
from core.calibration.fitting import Stretch, as_examples, encode_trials, fit_extractor
from core.calibration.validation import influence_on
from core.dimensions import DIMENSIONS
from core.errors import InputError
from core.models.decoders import Linear
from core.models.encoded_trials import EncodedTrials
from core.models.encoders import Context
from core.models.settings import Settings
from core.progress import Progress
from monitor.evaluation.folds import Fold

UNDECIDED = 0.5  # `said_high` of a trial about which nothing was said
_CONNECT_SECONDS = 10  # to wait for a Dask scheduler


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
