"""The ward's side of the network: hearing the beds, answering them if there is a key, and recording their alerts."""

import csv
import socket
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import Any

from core.live.events import Alert
from core.status.ward import OWN_ALERTS, Bed, Changes, Ward
from core.status.wording import log_lines
from monitor.session.supervisor import keep_awake
from monitor.storage.files import OWNER_ONLY
from monitor.storage.home import home
from monitor.storage.text import inert
from monitor.ward.conversation import Response, WardEnd
from monitor.ward.reports import ALERTS_TYPE, CALLS_TYPE, SEALED_BEAT_SECONDS, SEALED_TYPE, read_status
from monitor.ward.text_streams import Inbox, Message, sealed_outlet, watch_for

_HEADINGS = "time_of_day", "bed", "alert", "event"

_LONGEST_LABEL = 80  # characters; anyone on the network may have named the stream
_GREETING_SECONDS = 8.0  # within which a bed that has the key is heard
_RESPONSE_SECONDS = 10.0  # for which an acknowledgement is sent again and again


class WardLog:
    """Adds lines to the day's file in `folder`, without waiting for the disk.

    Lines that cannot be written are tried again with the next, and `failure` says why meanwhile.
    """

    def __init__(self, folder: Path) -> None:
        self.failure = ""
        self._folder = folder
        self._unwritten: list[tuple[str, ...]] = []
        self._worker = ThreadPoolExecutor(1, "ward-log")

    def add(self, bed: str, alert: str, event: str) -> None:
        """Record something that happened now."""
        now = datetime.now().astimezone()
        self._worker.submit(self._write, (now.isoformat(timespec="seconds"), bed, alert, event), f"{now:%Y-%m-%d}.csv")

    def close(self) -> None:
        """Wait until every line has been tried."""
        self._worker.shutdown()

    def _write(self, row: tuple[str, ...], name: str) -> None:
        self._unwritten.append(row)
        path = self._folder / name
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            path.touch(OWNER_ONLY)
            with path.open("a", newline="", encoding="utf-8", errors="replace") as file:
                headings = [] if file.tell() else [_HEADINGS]
                csv.writer(file).writerows([*headings, *(map(inert, line) for line in self._unwritten)])
        except OSError as error:
            self.failure = f"The ward's log {path} cannot be written ({error.strerror})."
        else:
            self._unwritten.clear()
            self.failure = ""


def log_folder() -> Path:
    """Where a ward keeps its record of alerts."""
    return home() / "ward"


def _is_own(bed: Bed, alert: Alert) -> bool:
    """Whether only the ward can see to an alert: it raised it, or it is unseen and the bed cannot be told."""
    return alert.rule in OWN_ALERTS or (alert.unseen and (bed.is_silent or bed.status.unseen is None))


class WardListener:
    """Keeps a `ward` up to date with the reports that reach its `inbox`. Call `update` several times a second.

    With a `key`, only beds that have it are heard, and their alerts can be acknowledged. With `log_folder`, each change
    of an alert is stored there. `update` also calls the beds, so a ward whose screen hangs does not pass for listening.
    """

    def __init__(self, key: bytes | None = None, log_folder: Path | None = None) -> None:
        self.ward = Ward()
        self.inbox = Inbox()
        self.has_key = key is not None
        self._end = WardEnd(key, socket.gethostname()) if key else None
        self._log = WardLog(log_folder) if log_folder else None
        self._outlet: Any = None  # of the calls
        self._other_kind: Any = None  # discovery of the beds that have a key if this ward has none, and the reverse
        self._heard_streams: set[str] = set()
        self._responses: dict[Response, float] = {}  # that are on their way, each with the time of giving up
        self._next_call = 0.0
        self._own_changes: Changes = []
        self._sleep_warning = ""
        self._let_sleep: Callable[[], None] = lambda: None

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
        self._record("", "", "The ward was closed.")
        if self._log:
            self._log.close()
            self._log = None

    @property
    def caution(self) -> str:
        """What the tiles do not show: beds that cannot be heard, a log that fails, a computer that may sleep."""
        cautions = [self._log.failure if self._log else "", self._sleep_warning]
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
        for label, alert in changes:
            self._record(label, alert.rule, log_lines(alert)[0])
        return changes

    def can_acknowledge(self, sender: str, alert: Alert) -> bool:
        """Whether an alert can be acknowledged from here: the ward's own always, and a bed's with a key and a link."""
        bed = self.ward.beds.get(sender)
        if bed is None or not (alert.state == "raised" or alert.unseen):
            return False
        return _is_own(bed, alert) or (self.has_key and not bed.is_silent)

    def acknowledge(self, sender: str, alert: Alert, note: str, operator: str = "") -> None:
        """Acknowledge an alert. A bed's shows as acknowledged only once the bed says so."""
        if not self.can_acknowledge(sender, alert):
            return
        bed = self.ward.beds[sender]
        if _is_own(bed, alert):
            self._own_changes += self.ward.acknowledge_own(sender, alert.rule, note, operator)
            return
        self._responses[Response(sender, alert.rule, alert.time, note, operator)] = time.monotonic() + _RESPONSE_SECONDS
        by_whom = f" by {operator}" if operator else ""
        self._record(bed.label, alert.rule, f"An acknowledgement was sent{by_whom}. {note}".strip())

    def dismiss(self, sender: str) -> None:
        """Take a silent bed off this ward."""
        bed = self.ward.beds.get(sender)
        if bed and bed.is_silent:
            self.ward.dismiss(sender)
            self._record(bed.label, "", "The silent bed was removed.")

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
        return self.ward.hear(sender, label[:_LONGEST_LABEL], status, message.arrival)

    def _call(self, now: float) -> None:
        if self._end and self._outlet and (now >= self._next_call or self._end.has_news):
            self._responses = {response: until for response, until in self._responses.items() if now < until}
            self._outlet.push_sample([self._end.call(tuple(self._responses), now)])
            self._next_call = now + SEALED_BEAT_SECONDS

    def _n_unheard(self) -> int:
        if self._other_kind is None:
            return 0
        long_ago = time.monotonic() - _GREETING_SECONDS
        mute = [
            uid for uid, seen in self.inbox.first_seen.items() if seen < long_ago and uid not in self._heard_streams
        ]
        return len(mute) + len(self._other_kind.results())

    def _note_sleep_warning(self, text: str) -> None:
        self._sleep_warning = text

    def _record(self, bed: str, alert: str, event: str) -> None:
        if self._log:
            self._log.add(bed, alert, event)
