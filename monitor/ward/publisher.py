"""A session's estimates and alerts as two LSL streams. Outlets are open to the whole network."""

import math
import time
import uuid
from collections.abc import Sequence

from core.dimensions import DIMENSIONS
from core.errors import InputError
from core.live.events import Estimate, Event
from monitor.session.running import Session
from monitor.sources.live.lsl import library
from monitor.storage.session_format import READING_FIELDS
from monitor.ward.reports import ALERTS_TYPE, ESTIMATES_TYPE, Reporter

CHANNELS = "time", "quality", "outside", *(f"{name}_{field}" for name in DIMENSIONS for field in READING_FIELDS)
_GRADES = {"poor": 0, "fair": 1, "good": 2}
_LONGEST_LABEL = 40
_LAST_WORD_SECONDS = 0.2  # closing an outlet discards what has not been sent


def check_label(label: str) -> None:
    if not (label.strip() and len(label) <= _LONGEST_LABEL and label.isprintable()):
        raise InputError(
            f"The bed's label must have 1 to {_LONGEST_LABEL} printable characters. Name the bed, not the person."
        )


class Publisher:
    def __init__(self, label: str) -> None:
        check_label(label)
        lsl, identity = library(), uuid.uuid4().hex
        numbers = lsl.StreamInfo(
            f"{label.strip()} estimates", ESTIMATES_TYPE, len(CHANNELS), 0, "double64", f"{identity}-estimates"
        )
        numbers.set_channel_labels(list(CHANNELS))
        words = lsl.StreamInfo(f"{label.strip()} alerts", ALERTS_TYPE, 1, 0, "string", f"{identity}-alerts")
        self._alerts, self._estimates = lsl.StreamOutlet(words), lsl.StreamOutlet(numbers)
        self.reporter = Reporter(lambda text: self._alerts.push_sample([text]))

    def attach(self, session: Session) -> None:
        session.listeners.append(self.listen)
        session.on_tick.append(self.reporter.tick)
        session.on_end.append(self.close)

    def listen(self, events: Sequence[Event]) -> None:
        self.reporter.listen(events)
        for estimate in (event for event in events if isinstance(event, Estimate)):
            readings = (
                getattr(estimate.readings.get(name), field, math.nan) for name in DIMENSIONS for field in READING_FIELDS
            )
            self._estimates.push_sample(
                [float(x) for x in (estimate.time, _GRADES[estimate.quality], estimate.outside, *readings)]
            )

    def close(self) -> None:
        self.reporter.report(ended=True)
        time.sleep(_LAST_WORD_SECONDS)
        del self._alerts, self._estimates
