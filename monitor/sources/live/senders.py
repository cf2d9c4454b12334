"""Deciding which LSL outlet is the chosen person's: at the start, and when their sender has gone and another is there.

Headsets of one make often share a name, and some share a source id. So a name proves nothing, and nothing is guessed.
"""

from collections.abc import Sequence

from core.errors import InputError, listed
from monitor.sources.live.lsl import Stream

_OVERLAP_SECONDS = 1.0  # for which a sender that restarts may have had both of its outlets open


class FollowedStream:
    """The `stream` that is followed, and what is known of the others, by which its successor can be told."""

    def __init__(self, chosen: Stream, seen: Sequence[Stream]) -> None:
        self.stream = chosen
        self.sent_until = chosen.created  # on its computer's clock, as far as is known
        self._others: set[str] = set()  # uids of outlets that are unusable, or known to be somebody else's
        self._is_id_shared = False
        self._note_others(seen)

    def follow(self, stream: Stream) -> None:
        """Go on with this outlet."""
        if stream.uid != self.stream.uid:
            self.stream = stream
            self.sent_until = stream.created

    def refuse(self, stream: Stream) -> None:
        """Never take this outlet again."""
        self._others.add(stream.uid)

    def is_same(self, stream: Stream) -> bool:
        """Whether this is the very outlet that was followed, as after a link was cut, and can still be used."""
        return stream.uid == self.stream.uid and stream.uid not in self._others

    def namesakes(self, seen: Sequence[Stream]) -> list[Stream]:
        """The other EEG outlets with the followed one's name, but for those that were there beside it at the start."""
        ours = self.stream
        named = [stream for stream in seen if stream.name == ours.name and stream.could_be_eeg]
        return likeliest([stream for stream in named if stream.uid != ours.uid and stream.uid not in self._others])

    def successor(self, seen: Sequence[Stream]) -> Stream | None:
        """The one new outlet that is surely the same sender come back, if there is one."""
        if self._is_id_shared or not self.stream.source_id:
            return None
        matches = [stream for stream in self.namesakes(seen) if self._has_our_id(stream) and not self._overlaps(stream)]
        return matches[0] if len(matches) == 1 else None

    def _note_others(self, seen: Sequence[Stream]) -> None:
        others = [stream for stream in seen if stream.uid != self.stream.uid]
        self._others |= {stream.uid for stream in others}
        rivals = [stream for stream in others if (stream.name, stream.type) == (self.stream.name, self.stream.type)]
        self._is_id_shared = any(map(self._has_our_id, rivals))

    def _has_our_id(self, stream: Stream) -> bool:
        return (stream.host, stream.source_id) == (self.stream.host, self.stream.source_id)

    def _overlaps(self, stream: Stream) -> bool:
        """Whether an outlet of the same computer was opened while ours still sent, and so is another headset's."""
        return self.stream.created <= stream.created < self.sent_until - _OVERLAP_SECONDS


def likeliest(matches: list[Stream]) -> list[Stream]:
    """Narrow matches to those likeliest to be EEG, since headsets send their other sensors under the same name."""
    typed = [stream for stream in matches if stream.type.lower() == "eeg"]
    plausible = [stream for stream in matches if stream.could_be_eeg]
    return typed or plausible or matches


def only_match(wanted: str | None, seen: Sequence[Stream]) -> Stream:
    """The stream that answers to a name, source id or uid. Raises InputError if none does, or several."""
    matches = likeliest([stream for stream in seen if stream.answers_to(wanted)])
    if not matches:
        missing = f'No stream is called "{wanted}"' if wanted else "No EEG stream was found"
        others = f"; these were seen: {listed(stream.name for stream in seen)}" if seen else ""
        raise InputError(
            f"{missing}{others}. Start the amplifier's LSL program, and add --lan if it runs on another computer."
        )
    if len(matches) > 1:
        found = f'streams are called "{wanted}"' if wanted else "EEG streams were found"
        keys = listed(_distinct_keys(matches))
        raise InputError(f"{len(matches)} {found}. Choose one with --stream and one of: {keys}.")
    return matches[0]


def _distinct_keys(streams: list[Stream]) -> list[str]:
    """What --stream can tell these streams apart by: their names, or else their source ids, or else their uids."""
    names = [stream.name for stream in streams]
    source_ids = [stream.source_id for stream in streams]
    for keys in (names, source_ids):
        if all(keys) and len(set(keys)) == len(keys):
            return keys
    return [stream.uid for stream in streams]
