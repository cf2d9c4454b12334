"""Understanding a source from what it declares and a little of its signal, for streams and files alike."""

import numpy as np

from core.arrays import Floats
from core.errors import InputError, listed
from core.live.items import Layout
from core.signal.heart import find_lead
from monitor.sources.intake.channels import identify
from monitor.sources.intake.header import Header, Overrides
from monitor.sources.intake.units import gains

RATE_LIMITS = 95.0, 20_000.0  # Hz; a slower signal cannot hold 45 Hz
MOST_COLUMNS = 1024
FEWEST_CHANNELS = 2


def checked_rate(header: Header, overrides: Overrides) -> float:
    """The sampling rate to use, in Hz: the user's if given, or else the declared one.

    Refuses a rate or a number of columns that is out of bounds, before any signal is read.
    """
    rate = header.rate if overrides.rate is None else overrides.rate
    if len(header.labels) > MOST_COLUMNS:
        raise InputError(f'"{header.name}" has {len(header.labels)} channels; the limit is {MOST_COLUMNS}.')
    if not rate and overrides.rate is None:
        raise InputError(f'"{header.name}" does not say its sampling rate. Give it with --rate.')
    if not RATE_LIMITS[0] <= rate <= RATE_LIMITS[1]:
        raise InputError(
            f'"{header.name}" has {rate:.6g} samples a second, but EEG needs {RATE_LIMITS[0]:g} to {RATE_LIMITS[1]:g}. '
            "Record the raw EEG at its full rate, or if that rate is wrong, correct it with --rate."
        )
    return float(rate)


def understand(header: Header, sample: Floats, overrides: Overrides) -> Layout:
    """Work out a source's rate, which of its columns are EEG, and their names and factors to microvolts.

    `sample` is its first (n_samples, n_columns) values. Raises InputError if they cannot be read as EEG.
    """
    rate = checked_rate(header, overrides)
    labels, kinds, channel_warnings = identify(header, sample, overrides.channels)
    heart = _heart_column(header, labels, kinds, overrides.heart)
    if heart is not None and not kinds[heart]:
        kinds[heart] = "ECG"
    picks = [index for index, kind in enumerate(kinds) if not kind]
    if len(picks) < FEWEST_CHANNELS:
        raise InputError(
            f'"{header.name}" has {len(picks)} EEG channels among {listed(labels)}, and at least {FEWEST_CHANNELS} are '
            "needed. If some of these are EEG, name all columns with --channels."
        )
    scales = np.array(header.scales)[picks] if header.scales else np.ones(len(picks))
    signal = sample.T[picks] * scales[:, None]  # (n_channels, n_samples), in the declared units
    units = [header.units[index] for index in picks]
    to_microvolts, unit_warnings = gains(header.name, signal, rate, units, overrides.unit)
    return Layout(
        name=header.name,
        rate=rate,
        labels=tuple(labels),
        picks=tuple(picks),
        channels=tuple(labels[index] for index in picks),
        gains=tuple((scales * to_microvolts).tolist()),
        ignored={label: kind for label, kind in zip(labels, kinds, strict=True) if kind},
        warnings=(*header.warnings, *channel_warnings, *unit_warnings),
        simulated=header.simulated,
        heart=heart,
    )


def _heart_column(header: Header, labels: list[str], kinds: list[str], given: str | None) -> int | None:
    """The column that the user named as the heart's lead, or else one that is not EEG and says that it is one."""
    if given is None:
        others = [index for index, kind in enumerate(kinds) if kind]
        found = find_lead([labels[index] for index in others], [header.types[index] for index in others])
        return None if found is None else others[found]
    wanted = given.strip().casefold()
    for index, spellings in enumerate(zip(labels, header.labels, strict=True)):
        if wanted in (spelling.strip().casefold() for spelling in spellings):
            return index
    if wanted == "none":
        return None
    raise InputError(f'--heart is "{given}", but "{header.name}" has the channels {listed(labels, len(labels))}.')
