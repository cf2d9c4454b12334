"""A summary of how a recording or a stream is understood, for the user to check."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.live.events import NO_SIGNAL, Gap, Marker
from core.live.items import Fault, Layout, Samples, Source
from core.signal.quality import State, describe_faults, faults
from core.signal.windowing import Windower
from monitor.sources.intake.header import amplitudes

STREAM_SECONDS = 6.0  # enough to measure the rate
_MOST_VALUES = 20_000_000  # amplitude and quality come from the start of a longer recording
_MOST_MARKERS = 50  # the commonest texts are listed
_BLOCK_SECONDS = 30  # of signal whose quality is judged at a time


@dataclass
class _Tally:
    """What has been seen of a source."""

    layout: Layout | None = None  # the first
    seconds: float = 0
    n_gaps: int = 0
    lost_seconds: float = 0
    blocks: list[Floats] = field(default_factory=list)  # (n_channels, n_samples) microvolts, in the first layout
    n_values: int = 0  # in `blocks`
    markers: Counter[str] = field(default_factory=Counter)
    faults: dict[str, str] = field(default_factory=dict)  # the last message, by rule


def describe(source: Source, seconds: float | None = None) -> dict[str, Any]:
    """Summarise a source as the `recording` line: its rate, length, channels, amplitude, markers and warnings.

    With `seconds`, only so much is read, and a loss of signal raises InputError.
    """
    tally = _read(source, seconds)
    layout = tally.layout
    assert layout
    no_samples = np.zeros((len(layout.channels), 0))
    signal = np.concatenate([no_samples, *tally.blocks], axis=1)
    warnings = [*layout.warnings, *tally.faults.values(), *_quality_warnings(layout, signal)]
    if tally.n_gaps:
        gaps = "gap" if tally.n_gaps == 1 else "gaps"
        warnings.append(f"{tally.n_gaps} {gaps} in the signal, {tally.lost_seconds:.1f} s in all.")
    amplitude = float(np.median(amplitudes(signal, layout.rate)))
    return {
        "type": "recording",
        "name": layout.name,
        "rate": layout.rate,
        "seconds": round(tally.seconds, 4),
        "channels": layout.channels,
        "ignored": layout.ignored,
        "heart": None if layout.heart is None else layout.labels[layout.heart],
        "heart_candidates": layout.leads,
        "amplitude_uv": round(amplitude, 2),
        "markers": dict(tally.markers.most_common(_MOST_MARKERS)),
        "simulated": layout.simulated,
        "warnings": warnings,
    }


def _read(source: Source, seconds: float | None) -> _Tally:
    """Tally a source's items to its end, or until `seconds` of signal have come."""
    tally = _Tally()
    current_layout = None
    for item in source.items():
        if isinstance(item, Layout):
            current_layout = item
            tally.layout = tally.layout or item
        elif isinstance(item, Samples) and current_layout:
            tally.seconds += len(item.values) / current_layout.rate
            if current_layout == tally.layout and tally.n_values < _MOST_VALUES and len(item.values):
                block = current_layout.microvolts(item.values)
                tally.blocks.append(block)
                tally.n_values += block.size
        elif isinstance(item, Gap):
            tally.n_gaps += 1
            tally.lost_seconds += item.seconds
        elif isinstance(item, Marker):
            tally.markers[item.text] += 1
        elif isinstance(item, Fault) and item.message:
            if seconds and item.rule == NO_SIGNAL:
                raise InputError(item.message)
            tally.faults[item.rule] = item.message
        if seconds and tally.seconds >= seconds:
            break
    return tally


def _quality_warnings(layout: Layout, signal: Floats) -> list[str]:
    """Warn of the channels whose commonest state, over one-second windows of the signal, is a fault."""
    windower = Windower(layout.channels, window=1, hop=1)
    windower.connect(layout.channels, layout.rate)
    size = round(_BLOCK_SECONDS * layout.rate)
    states_by_block = []
    for start in range(0, signal.shape[1], size):
        windows = windower.push(signal[:, start : start + size])[0]
        states_by_block.append(windows.states)
    if not any(len(states) for states in states_by_block):
        return []
    states = np.concatenate(states_by_block)  # (n_windows, n_channels)
    counts = np.array([(states == state).sum(axis=0) for state in State])  # (n_states, n_channels)
    commonest = counts.argmax(axis=0)
    if (commonest == State.GOOD).all():
        return []
    return [f"Most of the time: {describe_faults(faults(layout.channels, commonest))}."]
