"""Publishing a source's EEG as an LSL stream, paced like an amplifier."""

import threading
import time
import uuid
from typing import Any

import numpy as np

from core.live.items import Layout, Position, Samples, Source
from monitor.sources.live.lsl import library

_CHUNK_SECONDS = 1 / 32
_DRAIN_SECONDS = 0.5  # closing an outlet discards what its consumers have not yet taken


def open_outlet(name: str, layout: Layout) -> Any:
    lsl = library()
    info = lsl.StreamInfo(name, "EEG", len(layout.channels), layout.rate, "float32", str(uuid.uuid4()))
    info.set_channel_labels(list(layout.channels))
    info.set_channel_types("EEG")
    info.set_channel_units("microvolts")
    if layout.simulated:
        info.desc().append_child_value("simulated", "true")
    return lsl.StreamOutlet(info, max_buffered=30)


def play(
    source: Source,
    name: str,
    stopping: threading.Event,
    speed: float = 1,
    await_listener: bool = False,
    seconds: float | None = None,
) -> None:
    """Until the source ends or `stopping` is set. Stamps follow the signal's time, whatever the speed."""
    position, outlet, layout = Position(), None, None
    start = first_stamp = 0.0
    for item in source.items():
        if isinstance(item, Samples) and seconds is not None:
            if not (left := position.samples_until(seconds)):
                break
            item = Samples(item.values[:left])
        if isinstance(item, Layout):
            layout, outlet = item, open_outlet(name, item)
            while await_listener and not outlet.wait_for_consumers(0.1) and not stopping.is_set():
                pass
            start, first_stamp = time.monotonic() - position.time / speed, library().local_clock() - position.time
        if not (isinstance(item, Samples) and layout and outlet):
            position.advance(item)
            continue
        signal = np.ascontiguousarray(layout.microvolts(item.values).T, np.float32)
        size = max(1, round(_CHUNK_SECONDS * layout.rate * speed))
        for chunk in np.split(signal, range(size, len(signal), size)):
            position.advance(Samples(chunk))
            if stopping.wait(max(0, start + position.time / speed - time.monotonic())):
                return
            outlet.push_chunk(chunk, first_stamp + position.time)
    stopping.wait(_DRAIN_SECONDS)
