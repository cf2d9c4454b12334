"""Making or extending a profile from a trials table."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from core.calibration.additions import add_trials
from core.calibration.fitting import calibrate, encode_trials, usable, with_signature
from core.calibration.profile import Profile
from core.errors import InputError
from core.live.outlook import setbacks
from core.models.settings import Settings
from core.models.training import Weights
from core.progress import Progress, silent
from monitor.calibration.rated_data import open_rated
from monitor.calibration.trials import load_trials
from monitor.sources.datasets import DataSet
from monitor.sources.intake.header import Overrides
from monitor.storage.home import minute_now
from monitor.storage.trials_table import Row
from monitor.storage.weights_file import encoder_context


def calibrate_table(
    table: Path | DataSet,
    settings: Settings,
    overrides: Overrides,
    progress: Progress = silent,
    weights: Weights | None = None,
) -> Profile:
    """Make a profile from the trials of anything that `open_rated` takes or gives.

    `overrides` says how to read the recordings, and `weights` are for an encoder that is a trained network.
    """
    data = _opened(table, overrides) if isinstance(table, Path) else table
    rows = _rows(data)
    material = load_trials(rows, settings.window, overrides, progress)
    context = encoder_context(material.channels, progress, weights)
    profile = calibrate(material.stretches, settings, context, material.simulated, minute_now())
    account = _account(data, rows, len(profile.trials))
    return replace(profile, warnings=(*account, *material.warnings, *profile.warnings))


def extend_profile(profile: Profile, table: Path, overrides: Overrides, progress: Progress = silent) -> Profile:
    """Make a profile that has the trials of a table besides those of `profile`, whose cleaning and encoders it keeps.

    Raises InputError if the table's subjects or baselines do not go with the profile's.
    """
    extractor = profile.extractor
    data = _opened(table, overrides)
    rows = _rows(data)
    _check_compatible(profile, table, rows)
    material = load_trials(rows, extractor.window, overrides, progress, extractor.channels, extractor.keeps_tense)
    stretches, warnings = usable(material.stretches)
    encoded = encode_trials(extractor, stretches, progress)
    warnings = [*_account(data, rows, len(encoded)), *material.warnings, *warnings]
    extended = add_trials(profile, encoded, warnings, progress, date=minute_now())
    extended = replace(extended, warnings=(*setbacks(profile, extended), *extended.warnings))
    return replace(with_signature(extended, stretches, minute_now()), simulated=profile.simulated or material.simulated)


def _opened(path: Path, overrides: Overrides) -> DataSet:
    """Open rated trials to calibrate on. Of a public data set, that can be one sitting only."""
    data = open_rated(path, overrides)
    if data.name and len(data.sittings) > 1:
        raise InputError(
            f"{path} holds {len(data.sittings)} sittings of {data.name}. "
            f"Calibrate on one participant's file, such as {data.rated(0)[0].file.name}."
        )
    return data


def _rows(data: DataSet) -> list[Row]:
    return [row for index in range(len(data.sittings)) for row in data.rated(index)]


def _account(data: DataSet, rows: Sequence[Row], n_used: int) -> tuple[str, ...]:
    """The warnings of reading the trials, after their count if some were left out."""
    n_found = data.n_left_out + sum(not row.trial.is_baseline for row in rows)
    count = [f"{n_found} trials were found, and {n_used} are used."] if n_used < n_found else []
    return *count, *data.warnings


def _check_compatible(profile: Profile, table: Path, rows: Sequence[Row]) -> None:
    if profile.is_cross_person and not rows[0].trial.subject:
        raise InputError(f"{table} has no subject column, which a profile of several people needs.")
    has_rest = any(row.trial.is_baseline for row in rows)
    relative_to_rest = profile.extractor.relative_to_rest
    if has_rest and not relative_to_rest:
        raise InputError(
            f"{table} has baseline rows and the profile has none. Remove them, or calibrate anew with both tables."
        )
    if relative_to_rest and profile.is_cross_person and not has_rest:
        raise InputError(
            f"{table} has no baseline rows, and this profile's trials are relative to each subject's rest."
        )
