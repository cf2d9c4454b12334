"""Encrypting and authenticating messages with the ward key.

Each sender draws a random id, from which HKDF-SHA256 derives a key of its own. It seals each message with
ChaCha20-Poly1305, using the message's number as the nonce. A message is, in base64:

    version (1 byte) | the sender's id (16) | number (12) | ciphertext | tag (16)

The role, bed or ward, is part of the derivation, so neither's messages can be played back as the other's.
"""

import base64
import binascii
import secrets
from typing import Literal, NamedTuple, TypeAlias

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

Role: TypeAlias = Literal["bed", "ward"]

_VERSION = b"\x01"
_ID_BYTES = 16
_NONCE_BYTES = 12
_HEADER_BYTES = len(_VERSION) + _ID_BYTES + _NONCE_BYTES
_PADDED_BYTES = 8192  # messages are multiples of this long, so that their length does not tell of an alert
_LONGEST_MESSAGE = 1 << 18  # characters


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
