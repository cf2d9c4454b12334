"""Understanding a source from what it declares and a little of its signal, for streams and files alike."""

import numpy as np

from core.arrays import Floats
from core.errors import InputError, listed
from core.live.items import Layout
from monitor.sources.intake.channels import identify
from monitor.sources.intake.header import Header, Overrides
from monitor.sources.intake.units import gains

RATE_LIMITS = 95.0, 20_000.0  # Hz; a slower signal cannot hold 45 Hz
MOST_COLUMNS = 1024
FEWEST_CHANNELS = 2


def checked_rate(header: Header, overrides: Overrides) -> float:
    """Refuses what is out of bounds before any signal is read."""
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
    """`sample` is the first (n_samples, n_columns) values."""
    rate = checked_rate(header, overrides)
    labels, kinds, warnings = identify(header, sample, overrides.channels)
    picks = [index for index, kind in enumerate(kinds) if not kind]
    if len(picks) < FEWEST_CHANNELS:
        raise InputError(
            f'"{header.name}" has {len(picks)} EEG channels among {listed(labels)}, and at least {FEWEST_CHANNELS} are '
            "needed. If some of these are EEG, name all columns with --channels."
        )
    scales = np.array(header.scales)[picks] if header.scales else np.ones(len(picks))
    signal = sample.T[picks] * scales[:, None]
    factors, doubts = gains(header.name, signal, rate, [header.units[index] for index in picks], overrides.unit)
    return Layout(
        header.name,
        rate,
        tuple(labels),
        tuple(picks),
        tuple(labels[index] for index in picks),
        tuple((scales * factors).tolist()),
        {label: kind for label, kind in zip(labels, kinds, strict=True) if kind},
        (*header.warnings, *warnings, *doubts),
        header.simulated,
    )
