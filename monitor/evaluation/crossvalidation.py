"""Cross-validation: splitting the trials, fitting everything on the training side, and scoring."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from joblib import Parallel, parallel_config

from core.arrays import Floats, Ints, numbered
from core.calibration.fitting import Encoded, Stretch, as_examples, encode_trials, fit_extractor
from core.calibration.profile import Trial, continuous_series
from core.dimensions import DIMENSIONS
from core.errors import InputError
from core.models.encoded_trials import MOST_FOLDS, EncodedTrials, apart_from, deal, needs_blocks
from core.models.encoders import Context
from core.models.settings import Settings
from core.progress import Progress
from core.signal.cleaning import Cleaner
from core.signal.windowing import Windows
from monitor.evaluation.methods import Method, OwnDecoder, OwnEncoder

SPLITS = "trial", "group", "sitting", "subject"

# By decoder and dimension, and then for each tested trial, its windows' scores. One that is withheld has NaN.
FoldScores: TypeAlias = dict[tuple[str, str], list[Floats]]

_FEWEST_BLOCKS = 6  # with fewer, little is left to learn from beside the gaps
_CONNECT_SECONDS = 10  # to wait for a Dask scheduler, and then for a worker


@dataclass(frozen=True)
class Fold:
    """The two sides of one round of cross-validation, as indices into the trials.

    A baseline goes with every side that has a trial of its subject, or in a split by sitting of its sitting.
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
    if split == "sitting":
        return numbered([(trial.subject, trial.sitting) for trial in trials])
    keys = []
    for index, trial in enumerate(trials):
        stays_with_group = trial.group and (split == "group" or trial.overlaps)
        keys.append((trial.subject, trial.group if stays_with_group else index))
    return numbered(keys)


def make_folds(trials: Sequence[Trial], split: str, most: int = MOST_FOLDS) -> list[Fold]:
    """Deal the split's units in turn into at most `most` folds, so that every trial is tested once.

    Unless by subject, each subject is cross-validated alone. Continuous ratings are dealt in blocks of time, with a
    gap around the one that is tested. Raises InputError where there is only one unit to deal.
    """
    unit = units(trials, split)
    person = numbered([trial.subject for trial in trials])
    owner = unit if split == "sitting" else person
    is_rest = np.array([trial.is_baseline for trial in trials])

    def with_baselines(side: Ints) -> Ints:
        baselines = np.flatnonzero(is_rest & np.isin(owner, owner[side]))
        return np.union1d(side, baselines)

    # A pool marks the trials that are cross-validated together.
    pools = [~is_rest] if split == "subject" else [~is_rest & (person == index) for index in np.unique(person)]
    folds = []
    for pool in filter(np.any, pools):
        members = np.flatnonzero(pool)
        _, unit_in_pool = np.unique(unit[members], return_inverse=True)
        own = [trials[index] for index in members.tolist()]
        is_continuous = any(continuous_series(own, name) is not None for name in DIMENSIONS)
        in_blocks = split != "subject" and is_continuous and needs_blocks(unit_in_pool)
        fold_of_member = deal(unit_in_pool, max(most, _FEWEST_BLOCKS) if in_blocks else most, in_blocks)
        n_folds = fold_of_member.max() + 1
        if n_folds == 1:
            whose = f" of {trials[members[0]].subject}" if split != "subject" and person.any() else ""
            raise InputError(f"--split {split} needs at least two {split}s{whose}, and there is one.")
        for number in range(n_folds):
            train = members[apart_from(number, fold_of_member, in_blocks)]
            folds.append(Fold(with_baselines(train), with_baselines(members[fold_of_member == number])))
    return folds


def settings_of(encoder: Method, decoder: Method, window: float) -> Settings:
    """The settings of two methods, with the defaults in place of a caller's own. Raises InputError if they clash."""
    return Settings(
        Settings.encoder if encoder.is_own else encoder.name,
        Settings.decoder if decoder.is_own else decoder.name,
        window,
    )


def score_fold(
    train: Sequence[Stretch],
    test: Sequence[Stretch],
    encoder: Method,
    decoders: Sequence[Method],
    window: float,
    context: Context,
) -> FoldScores:
    """Fit on `train` alone and decode `test`. The decoders must all need the same of the encoder.

    A caller's own encoder and own decoder are one pipeline, so that the encoder may use the classes too.
    """
    is_pipeline = encoder.is_own and decoders[0].is_own
    if is_pipeline:
        examples, encoded, tested = _cleaned(_usable(train), _usable(test), context)
    else:
        own = [(OwnEncoder, encoder.estimator)] if encoder.is_own else []
        extractor, encoded = fit_extractor(_usable(train), settings_of(encoder, decoders[0], window), context, own)
        examples = as_examples(extractor, encoded)
        tested = encode_trials(extractor, _usable(test))
    vectors_of = {id(trial): vectors for trial, vectors in tested}  # by identity, since two trials may be equal
    targets = [(vectors_of.get(id(trial)), windows) for trial, windows in test if not trial.is_baseline]

    results = {}
    subsets: dict[bytes, EncodedTrials] = {}  # dimensions rated on the same trials share the label-blind work
    for dimension in DIMENSIONS:
        ratings = np.array([trial.ratings.get(dimension, np.nan) for trial, _ in encoded])
        rated = ~np.isnan(ratings)
        if not rated.any():
            continue
        subset = subsets.setdefault(rated.tobytes(), examples.subset(rated))
        if not subset.comparable(ratings[rated]).any():
            continue
        for decoder in decoders:
            method, options = _decoding(encoder, decoder, window)
            model = method.fit(subset, ratings[rated], options)
            results[decoder.name, dimension] = [_window_scores(model, *target) for target in targets]
    return results


def _decoding(encoder: Method, decoder: Method, window: float) -> tuple[Any, Any]:
    """The decoder's class and options."""
    if not decoder.is_own:
        return settings_of(encoder, decoder, window).method
    from sklearn.pipeline import make_pipeline

    return OwnDecoder, make_pipeline(encoder.estimator, decoder.estimator) if encoder.is_own else decoder.estimator


def _cleaned(
    train: Sequence[Stretch], test: Sequence[Stretch], context: Context
) -> tuple[EncodedTrials, list[Encoded], list[Encoded]]:
    """The trials with their cleaned windows in place of vectors: for a decoder, and as both sides' lists."""
    seen = Windows.join([windows for _, windows in train])
    cleaner = Cleaner.fit(seen.signal, seen.states, context.channels)
    taught, tested = (
        [(trial, cleaner.apply(windows.signal, windows.states)) for trial, windows in side if not trial.is_baseline]
        for side in (train, test)
    )
    numbers = np.arange(len(taught))
    trial_of_window = numbers.repeat([len(windows) for _, windows in taught])
    return EncodedTrials.of(np.concatenate([each for _, each in taught]), (), trial_of_window, numbers), taught, tested


def _usable(stretches: Sequence[Stretch]) -> list[Stretch]:
    """The stretches without their poor windows, and without those that have no others."""
    screened = [(trial, windows.usable()) for trial, windows in stretches]
    return [(trial, windows) for trial, windows in screened if len(windows)]


def _window_scores(model: Any, vectors: Floats | None, windows: Windows) -> Floats:
    scores = np.full(len(windows), np.nan)
    if vectors is not None:
        scores[~windows.are_poor] = model.decode(vectors).scores
    return scores


def in_parallel(calls: Sequence[Any], stage: str, progress: Progress) -> list[Any]:
    """Make joblib's `delayed` calls wherever `workers` has chosen, and give their results in order."""
    results: list[Any] = []
    progress(stage, 0, len(calls))
    for result in Parallel(return_as="generator")(calls):
        results.append(result)
        progress(stage, len(results), len(calls))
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
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"The scheduler has no workers. Start one with: dask worker {scheduler}") from None
        with parallel_config(backend="dask", n_jobs=-1):
            yield
