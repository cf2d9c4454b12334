"""Fitting everything, cleaning and encoders too, on a fold's training side, and scoring its test side."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed, parallel_config

from core.arrays import Floats
from core.calibration.fitting import Stretch, as_examples, encode_trials, fit_extractor
from core.calibration.validation import influence_on
from core.dimensions import DIMENSIONS, MIDDLE
from core.errors import InputError
from core.models.decoders import Linear
from core.models.encoded_trials import EncodedTrials
from core.models.encoders import Context
from core.models.settings import Settings
from core.progress import Progress
from monitor.evaluation.folds import Fold


@dataclass(frozen=True)
class Tested:
    """One dimension and decoder in one fold. Trials are counted without the baselines."""

    said_high: Floats  # (n_test,) the share of each trial's windows; a withheld or undecided one counts a half
    influence: Floats  # (n_test, n_train), zero for training trials that were not used
    scores: Floats | None  # (n_test,), where `influence` is not the decoder's own


def score_fold(
    train: Sequence[Stretch], test: Sequence[Stretch], settings: Settings, decoders: Sequence[str], context: Context
) -> dict[tuple[str, str], Tested]:
    """By decoder and dimension."""
    kept, tried = (
        [(trial, part) for trial, windows in side if len(part := windows.usable())] for side in (train, test)
    )
    extractor, encoded = fit_extractor(kept, settings, context)
    examples = as_examples(extractor, encoded)
    found = {id(trial): vectors for trial, vectors in encode_trials(extractor, tried)}
    targets = [(found.get(id(trial)), len(windows)) for trial, windows in test if not trial.is_baseline]
    fitted = {id(trial) for trial, _ in encoded}
    was_used = np.array([id(trial) in fitted for trial, _ in train if not trial.is_baseline])

    results, subsets = {}, dict[bytes, EncodedTrials]()
    for name in DIMENSIONS:
        ratings = np.array([trial.ratings.get(name, np.nan) for trial, _ in encoded])
        if not (rated := ~np.isnan(ratings)).any():
            continue
        subset, ratings = subsets.setdefault(rated.tobytes(), examples.subset(rated)), ratings[rated]
        for decoder in decoders:
            method, options = replace(settings, decoder=decoder).method
            model = method.fit(subset, ratings, options) if ratings.min() < MIDDLE <= ratings.max() else None
            said, scores, influence = (
                np.full(len(targets), 0.5),
                np.zeros(len(targets)),
                np.zeros((len(targets), len(was_used))),
            )
            for row, (vectors, n_windows) in enumerate(targets):
                if vectors is not None:
                    own = model.decode(vectors).scores if model else np.zeros(1)
                    said[row], scores[row] = 0.5 + np.sign(own).sum() / n_windows / 2, own.mean()
                    influence[row, np.flatnonzero(was_used)[rated]] = influence_on(
                        vectors, subset, method, options
                    ).mean(axis=0)
            results[decoder, name] = Tested(said, influence, None if issubclass(method, Linear) else scores)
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
