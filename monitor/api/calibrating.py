"""Calibrating from files, tables or epochs, and reading how a profile was validated."""

from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from core.calibration.causes import CAUSES, patterns_or_refusal
from core.calibration.profile import Profile
from core.dimensions import DIMENSIONS
from core.errors import InputError, listed
from core.models.settings import Settings
from core.signal.spectrum import BANDS_HZ
from monitor.api.arguments import FilePath, as_path, as_profile, is_instance, wrong_type
from monitor.calibration.from_table import calibrate_table
from monitor.sources.datasets import DataSet, by_subject
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import Recording, open_raw
from monitor.storage.ratings import RatingsReader
from monitor.storage.trials_table import checked_rows, is_header, locate, records_under
from monitor.storage.weights_file import load_weights

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import BaseEpochs
    from pandas import DataFrame

_MOST_OVERLAP = 0.5  # seconds that two epochs may share, as two rows of a table may
_SAME_SIGNAL = 0.9  # the correlation above which two epochs' common time holds the same samples


def calibrate(
    trials: "FilePath | DataFrame | BaseEpochs",
    *,
    encoder: str = Settings.encoder,
    decoder: str = Settings.decoder,
    window: float = Settings.window,
    weights: FilePath | None = None,
    scale: str | None = None,
    rate: float | None = None,
    unit: str | None = None,
    channels: str | None = None,
    heart: str | None = None,
) -> Profile:
    """Build a profile from rated trials, testing each dimension on trials left out.

    Parameters
    ----------
    trials : path-like, pandas.DataFrame or mne.Epochs
        A path is anything that the `calibrate` command takes. A table has the columns of a trials table, and under
        `file` either paths or mne.io.Raw objects. Each of MNE's epochs is a trial, with its ratings in the metadata.
        Epochs that were cut from one trial need the same `group` there.
    encoder, decoder : str
        The methods, by name.
    window : float
        Seconds in a window.
    weights : path-like, optional
        A trained network for the encoder.
    scale : str, optional
        The scale of the ratings, such as "1-5". By default it is 1 to 9.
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
    settings = Settings(encoder, decoder, window)
    overrides = Overrides(rate, unit, channels, heart=heart, scale=scale and str(scale))
    weights_path = as_path("weights", weights)
    network = load_weights(weights_path, encoder) if weights_path else None
    data: Path | DataSet
    if isinstance(trials, str | PathLike):
        data = Path(trials)
    elif is_instance(trials, "pandas", "DataFrame"):
        data = _read_table(trials, "The table", overrides)
    elif is_instance(trials, "mne.epochs", "BaseEpochs"):
        data = _read_table(_table_of(trials), "The epochs' metadata", overrides)
    else:
        raise wrong_type("trials", trials, "a path, a pandas table of trials, or mne.Epochs with ratings as metadata")
    return calibrate_table(data, settings, overrides, weights=network)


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


def _read_table(table: "DataFrame", name: str, overrides: Overrides) -> DataSet:
    """Read a pandas table as a file's would be read. Its rows are counted from 0."""
    from pandas import isna

    header = [str(column) for column in table.columns]
    if not is_header(header):
        raise InputError(f'{name} needs a "file" column and one of {listed(DIMENSIONS)}, but has {listed(header, 12)}.')
    recordings: dict[str, Recording] = {}  # of the Raw objects among the cells, by the names given to them
    raw_names: dict[int, str] = {}

    def text_of(cell: Any) -> str:
        if is_instance(cell, "mne.io", "BaseRaw"):
            if id(cell) not in raw_names:
                label = raw_names[id(cell)] = f"Raw {len(raw_names) + 1}"
                recordings[label] = open_raw(cell, label, overrides)
            return raw_names[id(cell)]
        if isna(cell) is True:
            return ""
        return str(cell.total_seconds() if isinstance(cell, timedelta) else cell)

    def find(file: str, place: str) -> Path:
        return Path(file) if file in recordings else locate(Path(), file, place)

    cells = [[text_of(cell) for cell in row] for row in table.itertuples(index=False, name=None)]
    reader = RatingsReader(overrides.scale)
    rows = checked_rows(records_under(name, header, enumerate(cells)), name, find, reader)
    return by_subject([replace(row, recording=recordings.get(str(row.file))) for row in rows], reader)


def _table_of(epochs: Any) -> "DataFrame":
    """Epochs as a trials table on one Raw, in which they lie end to end with a break between each two."""
    import mne

    data = epochs.get_data(verbose="error")  # first, since it may drop bad epochs and their metadata
    if epochs.metadata is None or not is_header(["file", *map(str, epochs.metadata.columns)]):
        raise InputError(f"The epochs need metadata with a column of ratings called one of {listed(DIMENSIONS)}.")
    _check_apart(epochs, data)
    seconds = data.shape[-1] / epochs.info["sfreq"]
    onsets = seconds * np.arange(len(data))
    raw = mne.io.RawArray(np.hstack(data), epochs.info, verbose="error")
    raw.set_annotations(mne.Annotations(onsets[1:], 0, "EDGE boundary"))
    own_columns = [name for name in epochs.metadata if str(name).strip().lower() not in ("file", "onset", "duration")]
    files = np.empty(len(data), object)
    files.fill(raw)
    return epochs.metadata[own_columns].assign(file=files, onset=onsets, duration=seconds)


def _check_apart(epochs: Any, data: Any) -> None:
    """Raise InputError if two epochs share signal, which would then lie on both sides of a split."""
    rate = epochs.info["sfreq"]
    order = np.argsort(epochs.events[:, 0])
    shifts = np.diff(epochs.events[order, 0]) * rate / float(np.ravel(epochs._raw_sfreq)[0])
    for first, second, shift in zip(order, order[1:], shifts.round().astype(int), strict=False):
        n_shared = data.shape[-1] - shift
        if n_shared > _MOST_OVERLAP * rate:  # the events of epochs that were made from arrays mean nothing
            steps = np.diff(data[first, :, shift:]).ravel(), np.diff(data[second, :, :n_shared]).ravel()
            if np.corrcoef(*steps)[0, 1] > _SAME_SIGNAL:
                raise InputError(f"The epochs {first} and {second} overlap. Make one epoch of each whole trial.")
