"""Loading liblsl, finding streams, and reading what they declare."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from monitor.sources.intake.header import CHANNEL_KEYS, Header, described_header
from monitor.sources.intake.layout import RATE_LIMITS
from monitor.sources.live import lsl_scope


@cache
def library() -> Any:
    """pylsl, configured."""
    import pylsl

    if content := lsl_scope.configuration():
        pylsl.set_config_content(content)
    return pylsl


@dataclass(frozen=True)
class Stream:
    """What discovery tells of a stream."""

    name: str
    type: str
    n_channels: int
    rate: float
    host: str
    source_id: str
    uid: str
    is_numeric: bool

    @classmethod
    def of(cls, info: Any) -> "Stream":
        numeric = info.channel_format() != library().cf_string
        return cls(
            info.name(),
            info.type(),
            info.channel_count(),
            info.nominal_srate(),
            info.hostname(),
            info.source_id(),
            info.uid(),
            numeric,
        )

    @property
    def could_be_eeg(self) -> bool:
        return self.is_numeric and self.n_channels > 1 and (self.type.lower() == "eeg" or self.rate >= RATE_LIMITS[0])

    def answers_to(self, wanted: str | None) -> bool:
        return self.could_be_eeg if wanted is None else wanted in (self.name, self.source_id, self.uid)


def discover(seconds: float = 1.2) -> list[Stream]:
    return sorted(map(Stream.of, library().resolve_streams(seconds)), key=lambda stream: (stream.name, stream.uid))


def read_header(info: Any) -> Header:
    """From an inlet's full description."""
    rows: list[tuple[str, ...]] = []
    node = info.desc().child("channels").child("channel")
    while not node.empty():
        rows.append(tuple(node.child_value(key) for key in CHANNEL_KEYS))
        node = node.next_sibling()
    simulated = info.desc().child_value("simulated") == "true"
    return described_header(info.name(), info.channel_count(), info.nominal_srate(), rows, simulated)
