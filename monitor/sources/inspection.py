"""How a recording or a stream is understood."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.live.alerts import NO_SIGNAL, describe_faults
from core.live.estimator import faults
from core.live.events import Marker
from core.live.items import Dropout, Layout, Samples, Source, Trouble
from core.signal.quality import State
from core.signal.windowing import Windower
from monitor.sources.intake.units import amplitudes

STREAM_SECONDS = 6.0  # enough to measure the rate
_MOST_VALUES = 20_000_000  # amplitude and quality come from the start of a longer recording


@dataclass
class _Tally:
    seconds: float = 0
    gaps: int = 0
    lost: float = 0
    values: int = 0


def describe(source: Source, seconds: float | None = None) -> dict[str, Any]:
    """The `recording` line. With `seconds`, only so much is read."""
    layout = current = None
    tally, parts, markers, troubles = _Tally(), [], Counter[str](), {}
    for item in source.items():
        if isinstance(item, Layout):
            layout, current = layout or item, item
        elif isinstance(item, Samples) and current:
            tally.seconds += len(item.values) / current.rate
            if current == layout and tally.values < _MOST_VALUES and len(item.values):
                parts.append(current.microvolts(item.values))
                tally.values += parts[-1].size
        elif isinstance(item, Dropout):
            tally.gaps, tally.lost = tally.gaps + 1, tally.lost + item.seconds
        elif isinstance(item, Marker):
            markers[item.text] += 1
        elif isinstance(item, Trouble) and item.message:
            if seconds and item.rule == NO_SIGNAL:
                raise InputError(item.message)
            troubles[item.rule] = item.message
        if seconds and tally.seconds >= seconds:
            break
    assert layout
    signal = np.concatenate([np.zeros((len(layout.channels), 0)), *parts], axis=1)
    warnings = [*layout.warnings, *troubles.values(), *_quality_warnings(layout, signal)]
    if tally.gaps:
        warnings.append(f"{tally.gaps} gap{'s' * (tally.gaps > 1)} in the signal, {tally.lost:.1f} s in all.")
    return {
        "type": "recording",
        "name": layout.name,
        "rate": layout.rate,
        "seconds": round(tally.seconds, 4),
        "channels": layout.channels,
        "ignored": layout.ignored,
        "amplitude_uv": round(float(np.median(amplitudes(signal, layout.rate))), 2),
        "markers": dict(markers.most_common(50)),
        "simulated": layout.simulated,
        "warnings": warnings,
    }


def _quality_warnings(layout: Layout, signal: Floats) -> list[str]:
    windower = Windower(layout.channels, 1, 1)
    windower.connect(layout.channels, layout.rate)
    size = round(30 * layout.rate)
    found = [windower.push(signal[:, start : start + size])[0].states for start in range(0, signal.shape[1], size)]
    if not sum(map(len, found)):
        return []
    states = np.concatenate(found)
    usual = np.array([(states == state).sum(axis=0) for state in State]).argmax(axis=0)
    return [f"Most of the time: {describe_faults(faults(layout.channels, usual))}."] if usual.any() else []
