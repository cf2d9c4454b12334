"""What reading a study's ratings needs, whether they are in a table, in BIDS events or in markers.

That is the scale on which they were given, and an account of all that could not be used.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from core.dimensions import DIMENSIONS, HIGHEST, LOWEST
from core.errors import InputError, listed
from monitor.storage.text import BLANKS, number

_RANGE = re.compile(r"([-\u2212]?\d+(?:\.\d+)?)\s*(?:[-~:,\u2013\u2014\u301c\u30fc]|\.\.+|to)\s*([-+]?\d+(?:\.\d+)?)")
_FEWEST_TO_QUESTION = 6  # ratings


@dataclass(frozen=True)
class Scale:
    """The lowest and the highest rating that a participant could give."""

    lowest: float = LOWEST
    highest: float = HIGHEST

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Read a range such as `1-5`, `0..100` or `-3 to 3`. None if the text is not one."""
        found = _RANGE.fullmatch(unicodedata.normalize("NFKC", text).strip())
        if found is None:
            return None
        lowest, highest = (float(end.replace("\u2212", "-")) for end in found.groups())
        return cls(lowest, highest) if lowest < highest else None

    def __str__(self) -> str:
        return f"from {self.lowest:g} to {self.highest:g}"

    def standard(self, rating: float) -> float:
        """The same rating on the scale from 1 to 9."""
        return LOWEST + (rating - self.lowest) * ((HIGHEST - LOWEST) / (self.highest - self.lowest))


@dataclass
class RatingsReader:
    """Reads one study's ratings onto the scale from 1 to 9, and keeps the warnings about that study.

    `scale` is the user's --scale, which overrules whatever the files declare.
    """

    scale: str | None = None
    notes: list[str] = field(default_factory=list)
    n_left_out: int = 0  # trials; baselines are not counted
    _left_out: dict[str, list[str]] = field(default_factory=dict)  # names, by the reason
    _unscaled: list[float] = field(default_factory=list)  # the ratings for which no scale was given

    def __post_init__(self) -> None:
        self._given = Scale.parse(self.scale) if self.scale else None
        if self.scale and self._given is None:
            raise InputError(f'--scale is "{self.scale}", but must be the lowest and the highest rating, as in 1-5.')

    def ratings(
        self, record: Mapping[str, str], place: str, declared: Mapping[str, Scale] | None = None
    ) -> dict[str, float]:
        """The ratings in a record, by dimension. `declared` has the scales that its file states.

        Raises InputError, naming `place`, for a rating off its scale.
        """
        ratings = {}
        for name in DIMENSIONS:
            text = record.get(name, "")
            if text.lower() in BLANKS:
                continue
            known = self._given or (declared or {}).get(name)
            scale = known or Scale()
            rating = number(text)
            if rating is None or not scale.lowest <= rating <= scale.highest:
                advice = "" if rating is None else " For another scale, add --scale, as in --scale 0-100."
                raise InputError(f'{place}: {name} is "{text}", but must be a number {scale}, or empty.{advice}')
            if known is None:
                self._unscaled.append(rating)
            elif not self._given and scale != Scale():
                self.notes.append(f"{name.capitalize()} is read on the scale {scale}, as the files declare.")
            ratings[name] = scale.standard(rating)
        return ratings

    def leave_out(self, name: str, reason: str, is_trial: bool = True) -> None:
        """Note a trial or baseline that is not used. `reason` completes "Left out, for"."""
        self._left_out.setdefault(reason, []).append(name)
        self.n_left_out += is_trial

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that the user must hear of what has been read so far."""
        left_out = [f"Left out, for {reason}: {listed(names, 12)}." for reason, names in self._left_out.items()]
        return *left_out, *dict.fromkeys(self.notes), *_scale_doubts(self._unscaled)


def _scale_doubts(ratings: Sequence[float]) -> list[str]:
    """A warning if ratings that were taken to run from 1 to 9 look like those of a shorter scale."""
    if len(ratings) < _FEWEST_TO_QUESTION:
        return []
    top = max(ratings)
    if top <= 5:
        likely = 5
    elif top <= 7 and min(ratings) == 1 and len(ratings) >= 2 * _FEWEST_TO_QUESTION:
        likely = 7
    else:
        return []
    return [
        f"No rating is above {top:g}, and the scale is taken to be 1 to 9, on which all below 5 are low. "
        f"If it was another, add --scale, as in --scale 1-{likely}."
    ]
