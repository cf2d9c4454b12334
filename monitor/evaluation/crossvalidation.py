"""Fitting everything, cleaning and encoders too, on a fold's training side, and scoring its test side."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed, parallel_config

from core.arrays import Floats
from core.calibration import Settings, Stretch, as_examples, encode_trials, fit_front
from core.decoders import DECODERS, Linear
from core.dimensions import DIMENSIONS, MIDDLE
from core.encoders import Context, Progress
from core.errors import InputError
from core.examples import Examples
from monitor.evaluation.folds import Fold


@dataclass(frozen=True)
class Tested:
    """One dimension and decoder in one fold. Trials are counted without the baselines."""

    said_high: Floats  # (n_test,) the share of each trial's windows; a withheld or undecided one counts a half
    influence: Floats | None  # (n_test, n_train), zero for training trials that were not used


def score_fold(
    train: Sequence[Stretch], test: Sequence[Stretch], settings: Settings, decoders: Sequence[str], context: Context
) -> dict[tuple[str, str], Tested]:
    """By decoder and dimension."""
    kept, tried = (
        [(trial, part) for trial, windows in side if len(part := windows.usable())] for side in (train, test)
    )
    front, encoded = fit_front(kept, settings, context)
    examples = as_examples(front, encoded)
    found = {id(trial): vectors for trial, vectors in encode_trials(front, tried)}
    targets = [(found.get(id(trial)), len(windows)) for trial, windows in test if not trial.is_baseline]
    fitted = {id(trial) for trial, _ in encoded}
    was_used = np.array([id(trial) in fitted for trial, _ in train if not trial.is_baseline])

    results, subsets = {}, dict[bytes, Examples]()
    for name in DIMENSIONS:
        ratings = np.array([trial.ratings.get(name, np.nan) for trial, _ in encoded])
        if not (rated := ~np.isnan(ratings)).any():
            continue
        subset, high = subsets.setdefault(rated.tobytes(), examples.subset(rated)), ratings[rated] >= MIDDLE
        for decoder in decoders:
            method, options = DECODERS.parse(decoder)
            model = method.fit(subset, high, options) if 0 < high.sum() < len(high) else None
            said, influence = np.full(len(targets), 0.5), np.zeros((len(targets), len(was_used)))
            for row, (vectors, n_windows) in enumerate(targets):
                if vectors is not None and model:
                    said[row] += np.sign(model.decode(vectors).scores).sum() / n_windows / 2
                if vectors is not None and issubclass(method, Linear):
                    influence[row, np.flatnonzero(was_used)[rated]] = method.influence(subset, options, vectors).mean(
                        axis=0
                    )
            results[decoder, name] = Tested(said, influence if issubclass(method, Linear) else None)
    return results


def run_folds(
    stretches: Sequence[Stretch],
    folds: Sequence[Fold],
    settings: Settings,
    decoders: Sequence[str],
    context: Context,
    progress: Progress,
) -> list[dict[tuple[str, str], Tested]]:
    calls = (
        delayed(score_fold)(
            [stretches[i] for i in fold.train], [stretches[i] for i in fold.test], settings, decoders, context
        )
        for fold in folds
    )
    results: list[dict[tuple[str, str], Tested]] = []
    progress(f"Evaluating {settings.encoder}", 0, len(folds))
    for result in Parallel(return_as="generator")(calls):
        results.append(result)
        progress(f"Evaluating {settings.encoder}", len(results), len(folds))
    return results


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[None]:
    """Local processes, or a Dask cluster whose workers have this package installed."""
    if not scheduler:
        with parallel_config(n_jobs=jobs):
            yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client, parallel_config(backend="dask", n_jobs=-1):
        yield
