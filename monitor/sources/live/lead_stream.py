"""Receiving a heart's lead that is an LSL stream of its own, such as a chest strap's. It cannot hold up monitoring."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from core.errors import listed
from monitor.sources.intake.leads import LeadBuffer, claim_of_stream, kind_of_lead, lead_of_stream
from monitor.sources.live import elapsed
from monitor.sources.live.lsl import Stream, library, read_header

_SLOWEST = 20.0  # Hz; a slower stream holds rates, and no wave
_LOOK_SECONDS = 0.7  # that one search for streams takes
_CALL_SECONDS = 2.0
_PULL_SECONDS = 0.1
_MOST_A_PULL = 4096
_PROBE_SECONDS = 0.5  # of signal, by which one of several channels is chosen
_SILENCE_SECONDS = 5.0  # after which the stream is looked for again


def is_lead_stream(stream: Stream) -> bool:
    """Whether a stream that discovery has found says that it is an ECG or a pulse wave."""
    return _claim(stream) == 2


def _claim(stream: Stream) -> int:
    return claim_of_stream(stream.name, stream.type) if stream.is_numeric and stream.rate >= _SLOWEST else 0


class LeadStream(threading.Thread):
    """The thread that fills `buffer` from the `wanted` stream, by its name or source id, and finds that again.

    A stream that comes back must have the same computer and source id, or it could be another person's.
    """

    def __init__(self, wanted: str, buffer: LeadBuffer) -> None:
        super().__init__(name="heart lead", daemon=True)
        self.stopping = threading.Event()
        self.is_found = threading.Event()
        self.advice = ""  # what else could be given, while it has not been found
        self._wanted = wanted.strip().casefold()
        self._buffer = buffer
        self._sender: tuple[str, str] | None = None  # the host and source id of the first that was followed

    def run(self) -> None:
        """Follow one outlet after another, until `stopping` is set."""
        lsl = library()
        while not self.stopping.is_set():
            infos = {Stream.of(info): info for info in lsl.resolve_streams(_LOOK_SECONDS)}
            if stream := self._choose(list(infos)):
                inlet = lsl.StreamInlet(infos[stream], recover=False)
                with suppress(lsl.util.LostError, lsl.util.TimeoutError):
                    self._pull(stream, inlet)
                inlet.close_stream()

    def _choose(self, seen: Sequence[Stream]) -> Stream | None:
        named = [each for each in seen if self._wanted in (each.name.casefold(), each.source_id.casefold())]
        ours = [each for each in named if _claim(each) and self._sender in (None, (each.host, each.source_id))]
        best = [each for each in ours if _claim(each) == max(map(_claim, ours))]
        if len(best) > 1:
            self.advice = f" Several streams have that name. Give a source id: {listed(s.source_id for s in best)}."
        elif others := sorted({each.name for each in seen if is_lead_stream(each)}):
            self.advice = f" The lead could be the stream {listed(others)}."
        return best[0] if len(best) == 1 else None

    def _pull(self, stream: Stream, inlet: Any) -> None:
        """Receive one outlet's samples until it is lost or falls silent."""
        header = read_header(inlet.info(_CALL_SECONDS))
        inlet.open_stream(_CALL_SECONDS)
        self._sender = stream.host, stream.source_id
        self._buffer.begin(stream.name, kind_of_lead(stream.type, stream.name, *header.labels), stream.rate)
        self.is_found.set()

        column = 0 if stream.n_channels == 1 else None
        probe = np.zeros((0, stream.n_channels))
        last_arrival = elapsed.now()
        while not self.stopping.is_set() and elapsed.now() - last_arrival < _SILENCE_SECONDS:
            values, stamps = inlet.pull_chunk(_PULL_SECONDS, _MOST_A_PULL, min_samples=1, as_numpy=True)
            if not len(stamps):
                continue
            last_arrival = elapsed.now()
            if column is not None:
                self._buffer.add(values[:, column].astype(float), stamps, last_arrival)
            elif len(probe := np.vstack([probe, values])) >= _PROBE_SECONDS * stream.rate:
                types = [declared or stream.type for declared in header.types]
                column = lead_of_stream(header.labels, types, probe, stream.rate)
