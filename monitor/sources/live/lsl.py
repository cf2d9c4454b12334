"""Loading liblsl, finding streams, and reading what they declare."""

import os
from dataclasses import dataclass
from functools import cache
from typing import Any

from core.errors import InputError
from monitor.sources.intake.header import CHANNEL_KEYS, Header, described_header
from monitor.sources.intake.layout import RATE_LIMITS
from monitor.sources.live import lsl_scope


@cache
def library() -> Any:
    """The pylsl module, imported on first use and told how far it may reach. Raises InputError if it cannot load."""
    try:
        import pylsl
    except (RuntimeError, OSError, ImportError, AttributeError) as error:
        named = os.environ.get("PYLSL_LIB")
        advice = f"PYLSL_LIB names {named}: correct or unset it" if named else "Install it, and name it in PYLSL_LIB"
        cause = str(error).strip().splitlines()[0]
        raise InputError(f"LSL's library, liblsl, cannot be loaded ({cause}). {advice}.") from None

    if content := lsl_scope.configuration():
        pylsl.set_config_content(content)
    return pylsl


@dataclass(frozen=True)
class Stream:
    """What discovery tells of a stream."""

    name: str
    type: str
    n_channels: int
    rate: float  # Hz, as declared; 0 for an irregular stream
    host: str
    source_id: str  # chosen by the sender, so it may be empty or shared
    uid: str  # of this outlet alone; a sender that restarts gets a new one
    is_numeric: bool
    created: float  # seconds, on its own computer's LSL clock

    @classmethod
    def of(cls, info: Any) -> "Stream":
        """The stream that a pylsl StreamInfo describes."""
        return cls(
            name=info.name(),
            type=info.type(),
            n_channels=info.channel_count(),
            rate=info.nominal_srate(),
            host=info.hostname(),
            source_id=info.source_id(),
            uid=info.uid(),
            is_numeric=info.channel_format() != library().cf_string,
            created=info.created_at(),
        )

    @property
    def description(self) -> str:
        """Its name, its computer and the end of its id, by which a person can tell it from its namesakes."""
        number = f", number \u2026{self.source_id[-4:]}" if self.source_id else ""
        return f'"{self.name}" (on {self.host}{number})'

    @property
    def could_be_eeg(self) -> bool:
        """Whether it has several channels of numbers, and is either typed as EEG or fast enough to be."""
        return self.is_numeric and self.n_channels > 1 and (self.type.lower() == "eeg" or self.rate >= RATE_LIMITS[0])

    def answers_to(self, wanted: str | None) -> bool:
        """Whether `wanted` is its name, source id or uid. Any stream that could be EEG answers to None."""
        if wanted is None:
            return self.could_be_eeg
        return wanted in (self.name, self.source_id, self.uid)


def discover(seconds: float = 1.2) -> list[Stream]:
    """List by name the streams that answer within `seconds`."""
    streams = [Stream.of(info) for info in library().resolve_streams(seconds)]
    return sorted(streams, key=lambda stream: (stream.name, stream.uid))


def read_header(info: Any) -> Header:
    """Read what a stream declares. `info` must be an inlet's, since discovery does not describe the channels."""
    rows: list[tuple[str, ...]] = []
    node = info.desc().child("channels").child("channel")
    while not node.empty():
        rows.append(tuple(node.child_value(key) for key in CHANNEL_KEYS))
        node = node.next_sibling()
    simulated = info.desc().child_value("simulated") == "true"
    return described_header(info.name(), info.channel_count(), info.nominal_srate(), rows, simulated)
