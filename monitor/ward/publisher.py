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
_QUALITY_CODES = {"poor": 0, "fair": 1, "good": 2}
_IRREGULAR_RATE = 0  # LSL's nominal rate for a stream without a regular one
_LONGEST_LABEL = 40  # characters
_LAST_WORD_SECONDS = 0.2  # closing an outlet discards what has not been sent


def check_label(label: str) -> None:
    """Raise InputError unless a bed can be published under this label."""
    if not (label.strip() and len(label) <= _LONGEST_LABEL and label.isprintable()):
        raise InputError(
            f"The bed's label must have 1 to {_LONGEST_LABEL} printable characters. Name the bed, not the person."
        )


class Publisher:
    """Publishes one bed: its estimates as a stream of numbers, and its alerts and status as a stream of JSON."""

    def __init__(self, label: str) -> None:
        check_label(label)
        lsl = library()
        label = label.strip()
        identity = uuid.uuid4().hex
        estimates_info = lsl.StreamInfo(
            f"{label} estimates", ESTIMATES_TYPE, len(CHANNELS), _IRREGULAR_RATE, "double64", f"{identity}-estimates"
        )
        estimates_info.set_channel_labels(list(CHANNELS))
        alerts_info = lsl.StreamInfo(f"{label} alerts", ALERTS_TYPE, 1, _IRREGULAR_RATE, "string", f"{identity}-alerts")
        self._alerts_outlet = lsl.StreamOutlet(alerts_info)
        self._estimates_outlet = lsl.StreamOutlet(estimates_info)
        self.reporter = Reporter(lambda text: self._alerts_outlet.push_sample([text]))

    def attach(self, session: Session) -> None:
        """Publish a session for as long as it runs, and close when it ends."""
        session.listeners.append(self.listen)
        session.on_tick.append(self.reporter.tick)
        session.on_end.append(self.close)

    def listen(self, events: Sequence[Event]) -> None:
        """Send the alerts and estimates among these events."""
        self.reporter.listen(events)
        for event in events:
            if isinstance(event, Estimate):
                self._estimates_outlet.push_sample(_as_sample(event))

    def close(self) -> None:
        """Tell the ward that monitoring was stopped, and withdraw both streams."""
        self.reporter.report(ended=True)
        time.sleep(_LAST_WORD_SECONDS)
        del self._alerts_outlet, self._estimates_outlet  # pylsl closes an outlet when its last reference goes


def _as_sample(estimate: Estimate) -> list[float]:
    """An estimate as one number for each of CHANNELS, with NaN for a dimension that has no reading."""
    numbers = [estimate.time, _QUALITY_CODES[estimate.quality], estimate.outside]
    for name in DIMENSIONS:
        reading = estimate.readings.get(name)
        numbers += [getattr(reading, field) if reading else math.nan for field in READING_FIELDS]
    return [float(number) for number in numbers]
