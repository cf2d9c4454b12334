"""The EEG as it was received, in microvolts, with alerts, markers and gaps as annotations."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from core.arrays import Floats
from core.live.items import Layout, Position, Samples
from core.status.history import History
from monitor.storage.files import check_target
from monitor.storage.session_reader import StoredSession
from monitor.storage.signal_file import GAP, Annotation, write_signal


@dataclass
class _Part:
    """Signal of one form. A stream that returns with other channels or another rate begins a new part."""

    layout: Layout
    blocks: list[tuple[float, Floats]]


def _parts(session: StoredSession) -> Iterator[_Part]:
    position, layout = Position(), session.layout
    part = _Part(layout, [])
    for item in session.items():
        if isinstance(item, Layout):
            layout = item
            if (layout.channels, layout.rate) != (part.layout.channels, part.layout.rate):
                yield part
                part = _Part(layout, [])
        elif isinstance(item, Samples) and len(item.values):
            part.blocks.append((position.time, layout.microvolts(item.values).astype(np.float32)))
        position.advance(item)
    yield part


def _join(part: _Part) -> tuple[Floats, list[Annotation]]:
    """Neither format can leave a sample out, so the last value is held over each gap, which is marked."""
    rate, start, notes, end = part.layout.rate, part.blocks[0][0], [], 0
    last_time, last = part.blocks[-1]
    signal = np.zeros((len(last), round((last_time - start) * rate) + last.shape[1]), np.float32)
    part.blocks.reverse()
    while part.blocks:
        time, block = part.blocks.pop()
        if (first := round((time - start) * rate)) > end:
            signal[:, end:first] = signal[:, end - 1, None]
            notes.append(Annotation(end / rate, (first - end) / rate, GAP))
        end = first + block.shape[1]
        if (broken := ~np.isfinite(block)).any():
            columns = np.flatnonzero(broken.any(axis=0))
            notes.append(Annotation((first + columns[0]) / rate, (np.ptp(columns) + 1) / rate, "BAD_not_finite"))
            block = np.where(broken, signal[:, max(0, first - 1), None], block)
        signal[:, first:end] = block
    return signal, notes


def _annotations(session: StoredSession) -> list[Annotation]:
    history = History()
    history.add(session.alerts())
    notes = [Annotation(marker.time, 0, marker.text) for marker in session.markers()]
    notes += [Annotation(notice.time, 0, notice.text) for notice in session.log()]
    for episode in history.episodes:
        alert = episode.alert
        notes.append(Annotation(alert.time, (episode.end or session.seconds) - alert.time, f"alert/{alert.rule}"))
        for response in (response for response in episode.responses if response.state == "acknowledged"):
            notes.append(
                Annotation(response.time, 0, f"acknowledged/{alert.rule}" + f": {response.note}" * bool(response.note))
            )
    return notes


def write(session: StoredSession, out: Path, overwrite: bool) -> list[Path]:
    notes, written = _annotations(session), list[Path]()
    for part in (part for part in _parts(session) if part.blocks):
        path = out.with_name(f"part{len(written) + 1}-{out.name}") if written else out
        check_target(path, overwrite)
        start, rate = part.blocks[0][0], part.layout.rate
        signal, gaps = _join(part)
        stop = start + signal.shape[1] / rate + 1e-3
        own = [
            Annotation(max(0, n.time - start), n.end - max(n.time, start), n.text)
            for n in notes
            if n.end >= start and n.time <= stop
        ]
        started = datetime.fromisoformat(session.about.started) + timedelta(seconds=round(start))
        write_signal(path, signal, part.layout.channels, rate, [*own, *gaps], part.layout.simulated, started)
        written.append(path)
    return written
