"""Calibrating from files, tables or epochs, and reading how a profile was validated."""

from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from core.calibration.causes import CAUSES, patterns_or_refusal
from core.calibration.profile import Profile
from core.models.settings import Settings
from core.signal.spectrum import BANDS_HZ
from monitor.api.arguments import (
    FilePath,
    Names,
    as_names,
    as_number,
    as_overrides,
    as_path,
    as_profile,
    as_text,
    in_python,
    naming_arguments,
    wrong_type,
)
from monitor.api.trials import as_trials
from monitor.calibration.from_table import calibrate_table
from monitor.storage.weights_file import load_weights

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import BaseEpochs
    from pandas import DataFrame


@naming_arguments()
def calibrate(
    trials: "FilePath | DataFrame | BaseEpochs",
    *,
    encoder: Names = Settings.encoder,
    decoder: str = Settings.decoder,
    window: float = Settings.window,
    weights: FilePath | None = None,
    scale: str | tuple[float, float] | None = None,
    rate: float | None = None,
    unit: str | None = None,
    channels: Names | None = None,
    heart: str | None = None,
) -> Profile:
    """Build a profile from rated trials, testing each dimension on trials left out.

    Parameters
    ----------
    trials : path-like, pandas.DataFrame or mne.Epochs
        A path is anything that the `calibrate` command takes. A table has the columns of a trials table, and under
        `file` either paths or mne.io.Raw objects. Each of MNE's epochs is a trial, with its ratings in the metadata.
        Epochs that were cut from one trial need the same `group` there. What lies before time 0 is left out.
    encoder, decoder : str
        The methods, by name. A list of encoders is joined.
    window : float
        Seconds in a window.
    weights : path-like, optional
        A trained network for the encoder.
    scale : tuple or str, optional
        The scale of the ratings, such as (1, 5). By default it is 1 to 9.
    rate, unit, channels, heart : optional
        Corrections to what the recordings declare, as the command line's flags of the same names.

    Returns
    -------
    Profile
        See `validation` for what it can be trusted with, and its `warnings` for any trials that were left out.

    Raises
    ------
    InputError
        For a table, a recording or a setting that must be mended.

    Examples
    --------
    >>> profile = monitor.calibrate("trials.csv")
    """
    encoders = "+".join(as_names("encoder", encoder))
    settings = Settings(encoders, as_text("decoder", decoder) or Settings.decoder, as_number("window", window))
    overrides = as_overrides(rate, unit, channels, heart=heart, scale=scale)
    weights_path = as_path("weights", weights)
    network = load_weights(weights_path, encoders) if weights_path else None
    data = Path(trials) if isinstance(trials, str | PathLike) else as_trials(trials, overrides, settings.window)
    profile = calibrate_table(data, settings, overrides, weights=network)
    return replace(profile, warnings=tuple(map(in_python, profile.warnings)))


def validation(profile: Profile | FilePath) -> "DataFrame":
    """Tell how well each rated dimension was recognised in trials that were left out.

    Parameters
    ----------
    profile : Profile or path-like
        A profile, or its file.

    Returns
    -------
    pandas.DataFrame
        A row for each dimension, with the fields of the `calibration` line: `validated`, `balanced_accuracy`,
        `p_value`, `reads`, `n_low`, `n_high` and so on.

    Examples
    --------
    >>> bool(monitor.validation("anna.profile").loc["arousal", "validated"])
    True
    """
    from pandas import DataFrame

    loaded = _needed(profile)
    verdicts = {name: asdict(verdict) for name, verdict in loaded.verdicts.items()}
    return DataFrame.from_dict(verdicts, orient="index").rename_axis("dimension")


@dataclass(frozen=True, eq=False)
class Explanation:
    """What each dimension of a profile rests on.

    Attributes
    ----------
    patterns : pandas.DataFrame
        A row for each `dimension`, `channel` and `band`, with the `change` in the natural logarithm of power for one
        point more of the rating.
    controls : pandas.DataFrame
        By dimension, the balanced accuracy on trials left out from `brain` rhythms, `muscle` and `eyes` alone. It is
        NaN where there was no test, as for the eyes under a cap without frontal sites.
    """

    patterns: "DataFrame"
    controls: "DataFrame"
    _profile: Profile = field(repr=False)

    def plot(self) -> "Figure":
        """Draw the patterns, as a head for each dimension and band."""
        from monitor.export.patterns import patterns_figure

        return patterns_figure(self._profile)


def explain(profile: Profile | FilePath) -> Explanation:
    """Tell what changes in the EEG with each rating, and whether the brain, muscle or the eyes carry it.

    Parameters
    ----------
    profile : Profile or path-like
        A profile with any encoder, or its file.

    Returns
    -------
    Explanation
        With the tables `patterns` and `controls`, and `plot()`.

    Raises
    ------
    InputError
        For a profile that was made before version 0.4.0.

    Examples
    --------
    >>> list(monitor.explain("anna.profile").controls)
    ['brain', 'muscle', 'eyes']
    """
    from pandas import DataFrame

    loaded = _needed(profile)
    changes = [
        (name, channel, band, float(change))
        for name, pattern in patterns_or_refusal(loaded).items()
        for channel, by_band in zip(loaded.extractor.channels, pattern, strict=True)
        for band, change in zip(BANDS_HZ, by_band, strict=True)
    ]
    accuracies = [[model.controls.get(cause, np.nan) for cause in CAUSES] for model in loaded.models.values()]
    controls = DataFrame(accuracies, list(loaded.models), list(CAUSES)).rename_axis("dimension")
    return Explanation(DataFrame(changes, columns=["dimension", "channel", "band", "change"]), controls, loaded)


def _needed(profile: Profile | FilePath) -> Profile:
    loaded = as_profile(profile)
    if loaded is None:
        raise wrong_type("profile", profile, "what monitor.calibrate returns")
    return loaded
