"""The bed's side of the network: publishing a session, knowing whether a ward listens, and with a key hearing it."""

import math
import time
import uuid
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from core.dimensions import DIMENSIONS
from core.errors import InputError
from core.live.events import NO_WARD, Estimate, Event
from core.live.items import Acknowledge
from core.status.ward import SILENCE_SECONDS
from monitor.session.running import Session
from monitor.sources.live.lsl import library
from monitor.storage.session_format import READING_FIELDS
from monitor.ward.conversation import BedEnd, Call
from monitor.ward.reports import ALERTS_TYPE, CALLS_TYPE, ESTIMATES_TYPE, LONGEST_NOTE, SEALED_TYPE, Reporter
from monitor.ward.text_streams import IRREGULAR_RATE, Inbox, sealed_outlet

CHANNELS = "time", "quality", "outside", *(f"{name}_{field}" for name in DIMENSIONS for field in READING_FIELDS)
_QUALITY_CODES = {"poor": 0, "fair": 1, "good": 2}
_LONGEST_LABEL = 40  # characters
GREETING_SECONDS = 15.0  # within which a ward that is running hears a new bed
_NEVER_HEARD = (
    "No ward hears this bed, so alerts are seen only here. Check that the ward is open, and has the same key."
)
_LAST_WORD_SECONDS = 0.2  # closing an outlet discards what has not been sent


def check_label(label: str) -> None:
    """Raise InputError unless a bed can be published under this label."""
    if not (label.strip() and len(label) <= _LONGEST_LABEL and label.isprintable()):
        raise InputError(
            f"The bed's label must have 1 to {_LONGEST_LABEL} printable characters. Name the bed, not the person."
        )


class Publisher:
    """Publishes one bed.

    Without a `key`, it sends its estimates as a stream of numbers, and its alerts and status as a stream of JSON, to
    anyone. With one, it sends only its status, sealed, and takes acknowledgements and remarks from wards that have the
    key.
    """

    def __init__(self, label: str, key: bytes | None = None) -> None:
        check_label(label)
        self.label = label.strip()
        self.reporter = Reporter(self._send, is_sealed=key is not None)
        self._end = BedEnd(key, self.label) if key else None
        self._calls = Inbox()
        self._remarks_taken: set[str] = set()  # by token
        self._session: Session | None = None
        self._last_listened: float | None = None  # on the monotonic clock; None until a ward has
        self._first_tick: float | None = None
        self._has_fed_a_script = False  # which read the estimates; a ward never does
        self._reports: Any = None
        self._estimates: Any = None
        if self._end:
            self._reports = sealed_outlet(SEALED_TYPE)
            self._calls.follow_all(CALLS_TYPE)
        else:
            self._open_plain_streams()

    @property
    def is_heard(self) -> bool:
        """Whether a ward is listening. Without a key, any program that takes the alerts counts as one."""
        return self._last_listened is not None and time.monotonic() - self._last_listened < SILENCE_SECONDS

    @property
    def state(self) -> str:
        """What is published and who listens, in words for the screen."""
        protection = "with a key" if self._end else "open to all"
        return f"{self.label}, {protection}: {'a ward is listening' if self.is_heard else 'no ward is listening'}"

    def attach(self, session: Session) -> None:
        """Publish a session for as long as it runs, and close when it ends."""
        self._session = session
        self.reporter.is_replay = not session.is_live
        self.reporter.hop = session.plan.hop
        session.listeners.append(self.listen)
        session.supervisor.chores.append(self.tick)
        if session.is_live:
            session.supervisor.probes[NO_WARD] = self._problem
        session.on_end.callback(self.close)

    def listen(self, events: Sequence[Event]) -> None:
        """Send the alerts and estimates among these events."""
        self.reporter.listen(events)
        for event in events if self._estimates else ():
            if isinstance(event, Estimate):
                self._estimates.push_sample(_as_sample(event))

    def tick(self) -> None:
        """Hear the wards, and send the status if it is due. Call this several times a second."""
        self._first_tick = self._first_tick or time.monotonic()
        if self._end:
            self._hear_wards(self._end)
        elif self._reports.have_consumers():
            self._last_listened = time.monotonic()
        self._has_fed_a_script |= bool(self._estimates and self._estimates.have_consumers())
        self.reporter.tick()

    def close(self) -> None:
        """Tell the ward that monitoring was stopped, and withdraw the streams."""
        self._calls.stopping.set()
        self.reporter.report(ended=True)
        time.sleep(_LAST_WORD_SECONDS)
        self._reports = None  # pylsl closes an outlet when its last reference goes
        self._estimates = None

    def _open_plain_streams(self) -> None:
        lsl = library()
        identity = uuid.uuid4().hex
        estimates = lsl.StreamInfo(
            f"{self.label} estimates",
            ESTIMATES_TYPE,
            len(CHANNELS),
            IRREGULAR_RATE,
            "double64",
            f"{identity}-estimates",
        )
        estimates.set_channel_labels(list(CHANNELS))
        alerts = lsl.StreamInfo(f"{self.label} alerts", ALERTS_TYPE, 1, IRREGULAR_RATE, "string", f"{identity}-alerts")
        self._reports = lsl.StreamOutlet(alerts)
        self._estimates = lsl.StreamOutlet(estimates)

    def _send(self, text: str) -> None:
        if self._reports:
            self._reports.push_sample([self._end.report(text, time.monotonic()) if self._end else text])

    def _hear_wards(self, end: BedEnd) -> None:
        for message in self._calls.take():
            if call := end.hear(message.text, message.arrival):
                self._last_listened = message.arrival
                self._calls.trust(message.stream)
                self._take_call(call)
        if end.has_news:
            self.reporter.report()

    def _take_call(self, call: Call) -> None:
        """Acknowledge the alerts that still wait as the ward saw them, and add its new remarks."""
        if self._session is None:
            return
        log = self.reporter.board.log
        place = f"the ward on {call.place[:_LONGEST_LABEL]}"
        has_ended = {(alert.rule, alert.time): alert.unseen for alert in log.waiting}
        has_ended |= {(rule, each.alert.time): True for rule, each in log.unseen.items()}  # it ended on the way here
        for response in call.responses:
            key = response.rule, response.raised
            if key in has_ended:
                note = response.note[:LONGEST_NOTE]
                operator = response.operator[:_LONGEST_LABEL]
                self._session.request(Acknowledge(response.rule, note, place, operator, has_ended[key]))
        for sent in call.remarks:
            if sent.token not in self._remarks_taken:
                self._remarks_taken.add(sent.token)
                note = sent.remark.note[:LONGEST_NOTE]
                operator = sent.remark.operator[:_LONGEST_LABEL]
                self._session.request(replace(sent.remark, note=note, operator=operator, place=place, written=""))

    def _problem(self) -> str:
        """Say so if the bed has lost its ward, or has found none in the time that this should take.

        A bed that only a script has ever read is taken to be published for that.
        """
        if self.is_heard:
            return ""
        if self._last_listened is None:
            is_late = self._first_tick is not None and time.monotonic() - self._first_tick > GREETING_SECONDS
            return _NEVER_HEARD if is_late and not self._has_fed_a_script else ""
        return "The ward no longer hears this bed, so alerts are seen only here. Check the ward and the network."


def _as_sample(estimate: Estimate) -> list[float]:
    """An estimate as one number for each of CHANNELS, with NaN for a dimension that has no reading."""
    numbers = [estimate.time, _QUALITY_CODES[estimate.quality], estimate.outside]
    for name in DIMENSIONS:
        reading = estimate.readings.get(name)
        numbers += [getattr(reading, field) if reading else math.nan for field in READING_FIELDS]
    return [float(number) for number in numbers]
