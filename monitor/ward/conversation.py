"""What a bed and a ward that share a key say to each other, and how it is encrypted and authenticated.

Each sender draws a random id, from which HKDF-SHA256 derives a key of its own. It seals each message with
ChaCha20-Poly1305, using the message's number as the nonce. A message is, in base64:

    version (1 byte) | the sender's id (16) | number (12) | ciphertext | tag (16)

The role, bed or ward, is part of the derivation, so neither's messages can be played back as the other's.

Both send a sealed message on a fixed beat, which names the latest that was heard from the other. A message counts
only if it names one sent in the last few seconds. So a recording of an earlier day is worthless, even to a ward that
has only just started, and no clocks need agree. The caller gives the time, in seconds of any steady clock.
"""

import base64
import binascii
import secrets
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, TypeVar

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from pydantic import TypeAdapter, ValidationError

from core.live.events import Remark

Role: TypeAlias = Literal["bed", "ward"]

_VERSION = b"\x01"
_ID_BYTES = 16
_NONCE_BYTES = 12
_HEADER_BYTES = len(_VERSION) + _ID_BYTES + _NONCE_BYTES
_PADDED_BYTES = 8192  # messages are multiples of this long, so that their length does not tell of an alert
_LONGEST_MESSAGE = 1 << 18  # characters

FRESH_SECONDS = 4.5  # from sending a message, to the last moment at which an answer to it counts
_HEARD_SECONDS = 1.75  # after its latest report, for which a bed is told that it is heard
_FORGET_SECONDS = 30.0  # a partner that has been silent for so long is no longer named

T = TypeVar("T")


class Opened(NamedTuple):
    """A message that is known to come from someone with the key."""

    sender: str
    number: int
    text: str


class Sealer:
    """Seals one sender's messages, numbered from 1. Use it from one thread at a time."""

    def __init__(self, key: bytes, role: Role) -> None:
        self._id = secrets.token_bytes(_ID_BYTES)
        self.sender = self._id.hex()
        self.number = 0  # of the latest message
        self._cipher = _cipher(key, role, self._id)

    def seal(self, text: str) -> str:
        """Encrypt the next message. Spaces at its end are not kept."""
        self.number += 1
        nonce = self.number.to_bytes(_NONCE_BYTES)
        header = _VERSION + self._id + nonce
        plain = text.encode()
        padded = plain + b" " * (-len(plain) % _PADDED_BYTES)
        return base64.b64encode(header + self._cipher.encrypt(nonce, padded, header)).decode()


class Opener:
    """Opens the messages of senders in one role. Use it from one thread at a time."""

    def __init__(self, key: bytes, role: Role) -> None:
        self._key = key
        self._role = role
        self._latest: dict[str, int] = {}  # the number of each sender's latest message

    def open(self, message: str) -> Opened | None:
        """Decrypt a message. None if it has another key, was altered, or is no later than one opened before."""
        try:
            data = base64.b64decode(message[:_LONGEST_MESSAGE], validate=True)
        except (binascii.Error, ValueError):
            return None
        header = data[:_HEADER_BYTES]
        if len(header) < _HEADER_BYTES or not header.startswith(_VERSION):
            return None
        sender = header[len(_VERSION) : -_NONCE_BYTES]
        nonce = header[-_NONCE_BYTES:]
        number = int.from_bytes(nonce)
        if number <= self._latest.get(sender.hex(), 0):
            return None
        try:
            plain = _cipher(self._key, self._role, sender).decrypt(nonce, data[_HEADER_BYTES:], header)
        except InvalidTag:
            return None
        self._latest[sender.hex()] = number
        return Opened(sender.hex(), number, plain.decode(errors="replace").rstrip(" "))


def _cipher(key: bytes, role: Role, sender: bytes) -> ChaCha20Poly1305:
    derivation = HKDF(SHA256(), length=32, salt=sender, info=f"eeg-emotion-monitor {role}".encode())
    return ChaCha20Poly1305(derivation.derive(key))


@dataclass(frozen=True)
class Response:
    """A ward's acknowledgement of one raising of one bed's alert."""

    bed: str  # its sender
    rule: str
    raised: float  # the alert's time, so that it cannot stand for a later one
    note: str
    operator: str = ""


@dataclass(frozen=True)
class SentRemark:
    """A ward's note or verdict on one bed's alert. It is sent again and again, and its `token` makes it count once."""

    bed: str
    token: str
    remark: Remark


@dataclass(frozen=True)
class Report:
    """A bed's message."""

    heard: dict[str, int]  # by ward, the number of its latest message
    label: str
    status: str  # the line that a bed without a key publishes


@dataclass(frozen=True)
class Call:
    """A ward's message."""

    heard: dict[str, int]  # by bed, the number of its latest message
    place: str  # the name of the ward's computer
    responses: tuple[Response, ...]
    remarks: tuple[SentRemark, ...] = ()  # none from an earlier version


_REPORT = TypeAdapter(Report)
_CALL = TypeAdapter(Call)


class _End:
    """One side of the conversation."""

    def __init__(self, key: bytes, role: Role, other: Role) -> None:
        self._sealer = Sealer(key, role)
        self._opener = Opener(key, other)
        self.sender = self._sealer.sender
        self.has_news = False  # a new partner waits to be named
        self._sent: deque[tuple[int, float]] = deque()  # the number and time of each message that is still fresh
        self._partners: dict[str, tuple[int, float]] = {}  # the same of each one's latest

    def _heard(self, now: float) -> dict[str, int]:
        self._partners = {name: last for name, last in self._partners.items() if now - last[1] < _FORGET_SECONDS}
        return {name: number for name, (number, _) in self._partners.items()}

    def _seal(self, content: bytes, now: float) -> str:
        message = self._sealer.seal(content.decode())
        self._sent.append((self._sealer.number, now))
        while now - self._sent[0][1] > FRESH_SECONDS:
            self._sent.popleft()
        self.has_news = False
        return message

    def _open(self, message: str, parser: TypeAdapter[T], now: float) -> tuple[Opened, T] | None:
        opened = self._opener.open(message)
        if opened is None:
            return None
        try:
            content = parser.validate_json(opened.text)
        except ValidationError:
            return None
        _, last_heard = self._partners.get(opened.sender, (0, -_FORGET_SECONDS))
        self.has_news |= now - last_heard > FRESH_SECONDS / 2
        self._partners[opened.sender] = opened.number, now
        return opened, content

    def _is_fresh(self, heard: dict[str, int], now: float) -> bool:
        """Whether a message that says this was written after one of ours that is only seconds old."""
        answered = heard.get(self.sender)
        return any(number == answered and now - sent <= FRESH_SECONDS for number, sent in self._sent)


class BedEnd(_End):
    """The bed's side."""

    def __init__(self, key: bytes, label: str) -> None:
        super().__init__(key, "bed", "ward")
        self._label = label

    def report(self, status: str, now: float) -> str:
        """Seal a status for every ward that has been heard."""
        return self._seal(_REPORT.dump_json(Report(self._heard(now), self._label, status)), now)

    def hear(self, message: str, now: float) -> Call | None:
        """The call of a ward that is listening to this bed now, with only what is meant for it. Else None."""
        found = self._open(message, _CALL, now)
        if found is None or not self._is_fresh(found[1].heard, now):
            return None
        _, call = found
        responses = tuple(each for each in call.responses if each.bed == self.sender)
        return Call({}, call.place, responses, tuple(each for each in call.remarks if each.bed == self.sender))


class WardEnd(_End):
    """The ward's side."""

    def __init__(self, key: bytes, place: str) -> None:
        super().__init__(key, "ward", "bed")
        self._place = place
        self._accepted: dict[str, float] = {}  # when each bed's latest fresh report came

    def call(self, sent: Collection[Response | SentRemark], now: float) -> str:
        """Seal a call to every bed. Only those whose reports are being accepted are told that they are heard."""
        self._accepted = {bed: when for bed, when in self._accepted.items() if now - when <= _HEARD_SECONDS}
        heard = {bed: number for bed, number in self._heard(now).items() if bed in self._accepted}
        responses = tuple(each for each in sent if isinstance(each, Response))
        remarks = tuple(each for each in sent if isinstance(each, SentRemark))
        return self._seal(_CALL.dump_json(Call(heard, self._place, responses, remarks)), now)

    def hear(self, message: str, now: float) -> tuple[str, Report] | None:
        """The sender and the report in a message, if it is genuine and fresh."""
        found = self._open(message, _REPORT, now)
        if found is None or not self._is_fresh(found[1].heard, now):
            return None
        opened, report = found
        self._accepted[opened.sender] = now
        return opened.sender, report
