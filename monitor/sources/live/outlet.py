"""Publishing a source's EEG as an LSL stream, paced like an amplifier."""

import threading
import time
import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np

from core.arrays import Floats
from core.live.items import Layout, Position, Samples, Source
from monitor.sources.live.lsl import library

_CHUNK_SECONDS = 1 / 32  # of the clock, between chunks
_BUFFER_SECONDS = 30  # of signal that an outlet keeps for a slow consumer
_POLL_SECONDS = 0.1
_DRAIN_SECONDS = 0.5  # closing an outlet discards what its consumers have not yet taken


def open_outlet(name: str, layout: Layout) -> Any:
    """Open an LSL outlet for a layout's EEG channels, as float32 microvolts, and after them any heart lead."""
    lsl = library()
    source_id = uuid.uuid5(uuid.NAMESPACE_OID, ascii((name, layout.name)))  # the same file again is the same sender
    leads = [] if layout.heart is None else [layout.labels[layout.heart]]
    labels = [*layout.channels, *leads]
    info = lsl.StreamInfo(name, "EEG", len(labels), layout.rate, "float32", str(source_id))
    info.set_channel_labels(labels)
    info.set_channel_types(["EEG"] * len(layout.channels) + ["ECG"] * len(leads))
    info.set_channel_units("microvolts")
    if layout.simulated:
        info.desc().append_child_value("simulated", "true")
    return lsl.StreamOutlet(info, max_buffered=_BUFFER_SECONDS)


def play(
    source: Source,
    name: str,
    stopping: threading.Event,
    speed: float = 1,
    await_listener: bool = False,
    seconds: float | None = None,
) -> None:
    """Publish a source's EEG as the stream `name`, until the source ends, `seconds` are sent, or `stopping` is set.

    Stamps follow the signal's time, whatever the speed. Each layout gets a new outlet, which with `await_listener`
    sends nothing until it has a consumer.
    """
    position = Position()
    layout = None
    outlet = None
    clock_origin = 0.0  # the monotonic time that answers to the signal's time 0
    stamp_origin = 0.0  # likewise on LSL's clock
    for item in source.items():
        if isinstance(item, Samples) and seconds is not None:
            n_left = position.samples_until(seconds)
            if not n_left:
                break
            item = Samples(item.values[:n_left])
        if isinstance(item, Layout):
            layout = item
            outlet = open_outlet(name, layout)
            if await_listener:
                _wait_for_listener(outlet, stopping)
            clock_origin = time.monotonic() - position.time / speed
            stamp_origin = library().local_clock() - position.time
        if not (isinstance(item, Samples) and layout and outlet):
            position.advance(item)
            continue
        for chunk in _chunks(item, layout, speed):
            position.advance(Samples(chunk))
            due = clock_origin + position.time / speed
            if stopping.wait(max(0, due - time.monotonic())):
                return
            outlet.push_chunk(chunk, stamp_origin + position.time)
    stopping.wait(_DRAIN_SECONDS)


def _wait_for_listener(outlet: Any, stopping: threading.Event) -> None:
    while not outlet.wait_for_consumers(_POLL_SECONDS):
        if stopping.is_set():
            return


def _chunks(samples: Samples, layout: Layout, speed: float) -> Sequence[Floats]:
    """Cut the EEG of some samples into the (n_samples, n_channels) chunks of microvolts that are sent."""
    lead = layout.lead(samples.values)
    rows = layout.microvolts(samples.values)
    signal = np.ascontiguousarray((rows if lead is None else np.vstack([rows, lead])).T, np.float32)
    size = max(1, round(_CHUNK_SECONDS * layout.rate * speed))
    return np.split(signal, range(size, len(signal), size))
