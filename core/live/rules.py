"""What counts as an unhealthy state, and whether a profile can tell."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Self, TypeAlias

from core.signal.sign_table import HEART_RATE, SIGNS

if TYPE_CHECKING:  # a command that only reads a file should not wait for this to load
    from core.calibration.validation import Verdict

Priority: TypeAlias = Literal["medium", "low"]  # "high" is for immediate danger, which EEG of emotion cannot show
DIRECTIONS = {"low": -1, "high": 1}
RELEASED_RAISE_AT = 0.7  # for a rule without `raise_at` that must be judged by probabilities all the same


_LIMIT = re.compile(r"(?P<side>[-+])(?P<percent>\d+\.?\d*|\.\d+)%|(?P<mark>[<>])(?P<value>-?(\d+\.?\d*|\.\d+))")


@dataclass(frozen=True)
class Limit:
    """What a sign must pass: a fixed value in its own unit, or a percentage more or less than at rest."""

    is_above: bool
    amount: float
    is_relative: bool

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Read `+10%`, `-30%`, `>120` or `<45`. None for anything else."""
        found = _LIMIT.fullmatch("".join(text.split()).replace("\u2212", "-").replace(",", "."))
        if found is None:
            return None
        if found["side"]:
            return cls(found["side"] == "+", float(found["percent"]), is_relative=True)
        return cls(found["mark"] == ">", float(found["value"]), is_relative=False)

    def is_passed(self, value: float | None, rest: float | None) -> bool | None:
        """Whether a sign's value lies beyond the limit. None if it is not known, or its rest is needed and is not."""
        edge = self.amount
        if value is None:
            return None
        if self.is_relative:
            if rest is None:
                return None
            edge = rest * (1 + (self.amount if self.is_above else -self.amount) / 100)
        return value > edge if self.is_above else value < edge

    def words(self, unit: str) -> str:
        """The limit as in `10% above rest` or `below 45 /min`."""
        side = "above" if self.is_above else "below"
        return f"{self.amount:g}% {side} rest" if self.is_relative else f"{side} {self.amount:g} {unit}"


@dataclass(frozen=True)
class Measured:
    """Which signs a session has, and which of them its baseline had or will have."""

    signs: tuple[str, ...]
    at_rest: tuple[str, ...] | None  # None without a baseline


@dataclass(frozen=True)
class Rule:
    """An unhealthy state to watch for, such as low valence with high arousal.

    Its alert is raised once every dimension in `when` has been on its side for `persist` seconds, and cleared once the
    state has been gone for `clear_after` seconds. How sure the monitor must be follows from `false_per_hour`, or is
    given as the probabilities `raise_at` and `clear_at`.

    A rule on measured signs has those in `when`, each with the text of a `Limit`, and no dimension.
    """

    name: str
    when: Mapping[str, str]  # by dimension, "low" or "high"; or by sign, a limit
    persist: float = 15.0  # seconds
    raise_at: float | None = None  # smoothed probability of that side; it overrides `false_per_hour`
    clear_at: float = 0.55
    clear_after: float = 5.0  # seconds
    priority: Priority = "medium"
    enabled: bool = True
    false_per_hour: float | None = None  # by default, a share of a budget that such rules have together

    @property
    def limits(self) -> dict[str, Limit]:
        """The limit of each sign that it watches. Empty for a rule on emotion."""
        return {name: limit for name, text in self.when.items() if (limit := Limit.parse(text))}

    @property
    def condition(self) -> str:
        """The state in words, as in `low valence, high arousal`."""
        if limits := self.limits:
            return ", ".join(
                f"{SIGNS[name].title.lower()} {each.words(SIGNS[name].unit)}" for name, each in limits.items()
            )
        return ", ".join(f"{side} {name}" for name, side in self.when.items())

    def obstacle(self, verdicts: Mapping[str, "Verdict"], measured: Measured | None = None) -> str:
        """Say why the rule cannot fire with these verdicts, and these signs where they are known. Empty if it can."""
        if not self.enabled:
            return "switched off"
        if self.limits:
            return self._missing_sign(measured) if measured else ""
        if not verdicts:
            return "no profile"
        reasons = []
        for name in self.when:
            if name not in verdicts:
                reasons.append(f"{name} is not rated")
            elif not verdicts[name].validated:
                reasons.append(f"{name} is not validated")
        return ", ".join(reasons)

    def _missing_sign(self, measured: Measured) -> str:
        for name, limit in self.limits.items():
            sign = SIGNS[name].title.lower()
            if name not in measured.signs:
                return "no ECG or pulse lead" if name == HEART_RATE else f"this cap cannot measure {sign}"
            if limit.is_relative and measured.at_rest is None:
                return "it needs a baseline"
            if limit.is_relative and name not in (measured.at_rest or ()):
                return f"the baseline had no {sign}"
        return ""


def racing_heart(has_baseline: bool) -> Rule:
    """The rule that the window offers where there is a lead for the heart."""
    return Rule("racing heart", {HEART_RATE: "+20%" if has_baseline else ">120"}, persist=30)


BUILT_IN = (
    Rule("distress", {"valence": "low", "arousal": "high"}),
    Rule("withdrawal", {"valence": "low", "arousal": "low"}, persist=30),
    Rule("helplessness", {"valence": "low", "dominance": "low"}, persist=30),
    Rule("over-arousal", {"arousal": "high"}, persist=60, priority="low"),
    Rule("dislike", {"liking": "low"}, persist=60, priority="low"),
)
