"""The ward's side of the network: hearing the beds, answering them if there is a key, and recording their alerts."""

import socket
import time
import uuid
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from core.live.events import Alert, Remark
from core.status.bed_status import OWN_ALERTS
from core.status.ward import GREETING_SECONDS, Bed, Changes, Ward
from monitor.session.supervisor import keep_awake
from monitor.ward.conversation import Response, SentRemark, WardEnd
from monitor.ward.records import WardRecords
from monitor.ward.reports import ALERTS_TYPE, CALLS_TYPE, SEALED_BEAT_SECONDS, SEALED_TYPE, read_status
from monitor.ward.text_streams import Inbox, Message, sealed_outlet, watch_for

_LONGEST_LABEL = 80  # characters; anyone on the network may have named the stream
_RESPONSE_SECONDS = 10.0  # for which an acknowledgement or a remark is sent again and again


def _is_own(bed: Bed, alert: Alert) -> bool:
    """Whether only the ward can see to an alert: it raised it, or the bed cannot be told."""
    return alert.rule in OWN_ALERTS or bed.is_silent or (alert.unseen and bed.status.unseen is None)


class WardListener:
    """Keeps a `ward` up to date with the reports that reach its `inbox`. Call `update` several times a second.

    With a `key`, only beds that have it are heard, and their alerts can be acknowledged and judged. With `log_folder`,
    the ward keeps its records there, and begins with the beds that it had. `update` also calls the beds, so a ward
    whose screen hangs does not pass for listening.
    """

    def __init__(self, key: bytes | None = None, log_folder: Path | None = None) -> None:
        self.ward = Ward()
        self.inbox = Inbox()
        self.has_key = key is not None
        self._end = WardEnd(key, socket.gethostname()) if key else None
        self._records = WardRecords(log_folder, key) if log_folder else None
        self._outlet: Any = None  # of the calls
        self._other_kind: Any = None  # discovery of the beds that have a key if this ward has none, and the reverse
        self._heard_streams: set[str] = set()
        self._sent: dict[Response | SentRemark, float] = {}  # what is on its way, each with the time of giving up
        self._next_call = 0.0
        self._own_changes: Changes = []
        self._sleep_warning = ""
        self._let_sleep: Callable[[], None] = lambda: None
        if self._records:
            self._records.recall(self.ward, time.monotonic())

    def listen_to_network(self) -> None:
        """Start finding and following the beds that publish over LSL. Returns at once."""
        self.inbox.follow_all(SEALED_TYPE if self._end else ALERTS_TYPE)
        self._other_kind = watch_for(ALERTS_TYPE if self._end else SEALED_TYPE)
        if self._end:
            self._outlet = sealed_outlet(CALLS_TYPE)
        self._let_sleep = keep_awake(self._note_sleep_warning)
        self._record("", "", "The ward was opened.")

    def close(self) -> None:
        """Stop listening."""
        self.inbox.stopping.set()
        self._let_sleep()
        self._outlet = None
        self._other_kind = None
        self._store_news()
        self._record("", "", "The ward was closed.")
        if self._records:
            self._records.close()
            self._records = None

    @property
    def caution(self) -> str:
        """What the tiles do not show: beds that cannot be heard, a log that fails, a computer that may sleep."""
        cautions = [self._records.failure if self._records else "", self._sleep_warning]
        if n_unheard := self._n_unheard():
            senders = "1 bed is" if n_unheard == 1 else f"{n_unheard} beds are"
            reason = "without this ward's key, or not answering" if self._end else "using a ward key"
            cautions.insert(0, f"{senders} publishing but not shown: {reason}.")
        return " ".join(filter(None, cautions))

    def update(self) -> Changes:
        """Take the waiting reports to the ward, check for silent beds, and call the beds if that is due."""
        changes = self._own_changes
        self._own_changes = []
        for message in self.inbox.take():
            changes += self._hear(message)
        now = time.monotonic()
        changes += self.ward.check(now)
        self._call(now)
        self._store_news()
        return changes

    def can_acknowledge(self, sender: str, alert: Alert) -> bool:
        """Whether an alert can be acknowledged from here: a bed's needs a key, unless the bed is lost."""
        bed = self.ward.beds.get(sender)
        if bed is None or not (alert.state == "raised" or alert.unseen):
            return False
        return _is_own(bed, alert) or (self.has_key and bed.is_heard)

    def acknowledge(self, sender: str, alert: Alert, note: str, operator: str = "") -> None:
        """Acknowledge an alert. A bed's shows as acknowledged only once the bed says so."""
        if not self.can_acknowledge(sender, alert):
            return
        bed = self.ward.beds[sender]
        if _is_own(bed, alert):
            self._own_changes += [
                (bed.label, each) for each in bed.acknowledge(alert, note, operator, time.monotonic())
            ]
            return
        self._sent[Response(sender, alert.rule, alert.time, note, operator)] = time.monotonic() + _RESPONSE_SECONDS
        by_whom = f" by {operator}" if operator else ""
        self._record(bed.label, alert.rule, f"An acknowledgement was sent{by_whom}. {note}".strip())

    def can_remark(self, sender: str, rule: str) -> bool:
        """Whether notes and verdicts on a rule's alerts can be sent to a bed. One of an earlier version takes none."""
        bed = self.ward.beds.get(sender)
        return bool(self.has_key and bed and bed.is_heard and bed.status.log and rule not in OWN_ALERTS)

    def remark(self, sender: str, remark: Remark) -> None:
        """Send a note or a verdict. It shows only once the bed has it."""
        if self.can_remark(sender, remark.rule):
            self._sent[SentRemark(sender, uuid.uuid4().hex, remark)] = time.monotonic() + _RESPONSE_SECONDS

    def dismiss(self, sender: str) -> None:
        """Take a silent bed off this ward."""
        bed = self.ward.beds.get(sender)
        if bed and bed.is_silent:
            self.ward.dismiss(sender)
            self._record(bed.label, "", "The bed was removed.")

    def _hear(self, message: Message) -> Changes:
        sender = message.stream
        label = message.name.removesuffix(" alerts")
        text = message.text
        if self._end:
            found = self._end.hear(text, message.arrival)
            if found is None:
                return []
            sender, report = found
            label = report.label
            text = report.status
        status = read_status(text)
        if status is None:
            return []
        self._heard_streams.add(message.stream)
        self.inbox.trust(message.stream)
        arrived = datetime.now().astimezone() - timedelta(seconds=time.monotonic() - message.arrival)
        return self.ward.hear(sender, label[:_LONGEST_LABEL], status, message.arrival, arrived)

    def _call(self, now: float) -> None:
        if self._end and self._outlet and (now >= self._next_call or self._end.has_news):
            self._sent = {each: until for each, until in self._sent.items() if now < until}
            self._outlet.push_sample([self._end.call(self._sent, now)])
            self._next_call = now + SEALED_BEAT_SECONDS

    def _n_unheard(self) -> int:
        if self._other_kind is None:
            return 0
        long_ago = time.monotonic() - GREETING_SECONDS
        mute = [
            uid for uid, seen in self.inbox.first_seen.items() if seen < long_ago and uid not in self._heard_streams
        ]
        return len(mute) + len(self._other_kind.results())

    def _note_sleep_warning(self, text: str) -> None:
        self._sleep_warning = text

    def _store_news(self) -> None:
        if self._records:
            self._records.keep(self.ward)
        for bed in (self.ward.beds | self.ward.former).values():
            bed.unrecorded.clear()

    def _record(self, bed: str, alert: str, event: str) -> None:
        if self._records:
            self._records.add(bed, alert, event)
