"""Comparing methods on held-out trials, with the tables that a paper needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from joblib import parallel_config

from core.errors import InputError
from core.models.settings import Settings
from monitor.api.arguments import (
    FilePath,
    Names,
    as_number,
    as_overrides,
    as_path,
    as_text,
    in_python,
    naming_arguments,
    wrong_type,
)
from monitor.api.trials import as_trials
from monitor.calibration.from_table import open_rated
from monitor.evaluation.comparison import PAIR_COLUMNS, Comparison
from monitor.evaluation.methods import Method
from monitor.storage.weights_file import load_weights

if TYPE_CHECKING:
    from mne import BaseEpochs
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What `evaluate` found. Its attributes are described there."""

    summary: "DataFrame"
    people: "DataFrame"
    predictions: "DataFrame"
    comparisons: "DataFrame"
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        shown = ["encoder", "decoder", "dimension", "balanced_accuracy", "lower", "upper", "p_value", "auc"]
        return "\n".join([self.summary[shown].round(3).to_string(index=False), *self.warnings])


@naming_arguments()
def evaluate(
    trials: "FilePath | DataFrame | BaseEpochs",
    *,
    encoder: Any = Settings.encoder,
    decoder: Any = Settings.decoder,
    split: str | None = None,
    window: float = Settings.window,
    weights: FilePath | None = None,
    n_jobs: int = 1,
    scale: str | tuple[float, float] | None = None,
    rate: float | None = None,
    unit: str | None = None,
    channels: Names | None = None,
    heart: str | None = None,
) -> Evaluation:
    """Cross-validate every encoder with every decoder, as the `evaluate` command does.

    Parameters
    ----------
    trials : path-like, pandas.DataFrame or mne.Epochs
        As for `calibrate`, or the folder of a public data set.
    encoder, decoder : str, scikit-learn object, or a list or dict of them
        A dict's keys name its methods. A transformer gets cleaned windows of shape (n_windows, n_channels, n_samples),
        in microvolts at 128 Hz. With a classifier of your own it makes one pipeline, and may use the classes; with one
        of the monitor's decoders it never sees them. Your objects are copied, and stay as they are.
    split : {"trial", "group", "sitting", "subject"}, optional
        What is left out in turn. By default people, if they have baselines, or else groups or trials.
    n_jobs : int
        Folds to run at once; -1 for every core.
    window, weights, scale, rate, unit, channels, heart : optional
        As for `calibrate`.

    Returns
    -------
    Evaluation
        With `warnings`, and four tables. `summary` has a row for each method and dimension: `balanced_accuracy`, its
        95 % interval from `lower` to `upper`, its `p_value`, `auc` and more. `people` has the same for each `subject`.
        `predictions` has each window's `trial`, `rating` and held-out `score`, which is above 0 for high.
        `comparisons` has a paired test of each two methods, with `p_corrected` for the number of tests.

    Raises
    ------
    InputError
        For a table, a recording or a method that must be mended.

    Examples
    --------
    >>> result = monitor.evaluate("trials.csv", encoder=["bandpower", "covariance"])
    >>> list(result.comparisons.other_encoder.unique())
    ['covariance']
    """
    from pandas import DataFrame

    if not isinstance(n_jobs, int) or not n_jobs:
        raise InputError(f"`n_jobs` is {n_jobs!r}, but must be at least 1, or -1 for every core.")
    encoders = _methods("encoder", encoder, "transform")
    weights_path = as_path("weights", weights)
    network = load_weights(weights_path, "+".join(each.name for each in encoders)) if weights_path else None
    comparison = Comparison(encoders, _methods("decoder", decoder, "predict"), as_number("window", window), network)
    overrides = as_overrides(rate, unit, channels, heart=heart, scale=scale)
    if isinstance(trials, str | PathLike):
        data = open_rated(Path(trials), overrides)
    else:
        data = as_trials(trials, overrides, comparison.window)
    with parallel_config(n_jobs=n_jobs):
        found = comparison.run(data, as_text("split", split), overrides)
    return Evaluation(
        DataFrame(found.summary),
        DataFrame(found.people),
        DataFrame(found.predictions()),
        DataFrame(found.comparisons, columns=PAIR_COLUMNS),
        tuple(map(in_python, found.warnings)),
    )


def _methods(argument: str, given: Any, needed: str) -> list[Method]:
    """Name each method, once. An object needs `fit`, and the method that is `needed`."""
    if isinstance(given, Mapping):
        labelled = [(str(label), each) for label, each in given.items()]
    else:
        labelled = [("", each) for each in (given if isinstance(given, list | tuple | set) else [given])]
    methods: dict[str, Method] = {}
    for label, each in labelled:
        if isinstance(each, str):
            methods[each] = Method(each)
        elif not isinstance(each, type) and hasattr(each, "fit") and hasattr(each, needed):
            name = label or _name_of(each)
            name += f" #{len(methods) + 1}" * (name in methods)
            methods[name] = Method(name, each)
        else:
            raise wrong_type(argument, each, f"a name, or a scikit-learn object that has fit and {needed}")
    if not methods:
        raise InputError(f"`{argument}` is empty, but must name a method.")
    return list(methods.values())


def _name_of(estimator: Any) -> str:
    if hasattr(estimator, "steps"):
        return " + ".join(_name_of(step) for _, step in estimator.steps)
    return " ".join(repr(estimator).split()).removesuffix("()")
