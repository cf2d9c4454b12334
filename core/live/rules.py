"""What counts as an unhealthy state: a limit on each of some dimensions or signs, and a time."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self, TypeAlias

from core.dimensions import HIGHEST, LOWEST
from core.signal.sign_table import HEART_RATE, SIGNS

if TYPE_CHECKING:  # a command that only reads a file should not wait for this to load
    from core.calibration.validation import Verdict

Priority: TypeAlias = Literal["medium", "low"]  # "high" is for immediate danger, which EEG of emotion cannot show
SIDES = "low", "high"  # of a dimension; in a rule, they take the default limit
RELEASED_RAISE_AT = 0.7  # for a rule that gives `clear_at` alone

_LIMIT = re.compile(r"(?P<side>[-+])(?P<percent>\d+\.?\d*|\.\d+)%|(?P<mark>[<>])(?P<value>-?(\d+\.?\d*|\.\d+))")


@dataclass(frozen=True)
class Limit:
    """What a dimension or a sign must pass, in its own unit.

    Most limits stand still at `amount`. Two kinds follow a *reference*. One that `is_relative` lies `amount` per cent
    from the sign's value at rest. One with a `rise` lies that far from the lane's earlier level, but is never further
    out than `amount` nor further in than `release`.
    """

    is_above: bool
    amount: float
    is_relative: bool = False
    fallback: float | None = None  # where a relative limit stands while there is no rest
    rise: float | None = None
    release: float | None = None  # a state has surely passed once the value is back within this

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Read `+10%`, `-30%`, `>120` or `<45`. None for anything else."""
        found = _LIMIT.fullmatch("".join(text.split()).replace("\u2212", "-").replace(",", "."))
        if found is None:
            return None
        if found["side"]:
            return cls(found["side"] == "+", float(found["percent"]), is_relative=True)
        return cls(found["mark"] == ">", float(found["value"]))

    @property
    def text(self) -> str:
        """The limit as a rule writes it, and `parse` reads it."""
        if self.is_relative:
            return f"{'+' if self.is_above else '-'}{self.amount:g}%"
        return f"{'>' if self.is_above else '<'}{self.amount:g}"

    @property
    def side(self) -> str:
        """Which of SIDES it guards."""
        return "high" if self.is_above else "low"

    @property
    def direction(self) -> int:
        """1 if it guards the high side, and -1 if the low."""
        return 1 if self.is_above else -1

    def edge(self, reference: float | None) -> float | None:
        """Where the limit stands now. None if it needs a reference, and there is none."""
        if self.is_relative:
            return self.fallback if reference is None else reference * (1 + self.direction * self.amount / 100)
        if self.rise is None or self.release is None or reference is None:
            return self.amount
        lowest, highest = sorted((self.release, self.amount))
        return min(highest, max(lowest, reference + self.direction * self.rise))

    def release_from(self, edge: float) -> float:
        """The value back within which a state has passed, if it was found when the limit stood at `edge`."""
        if self.release is None:
            return edge
        if self.rise is None:
            return self.release
        back = edge - self.direction * self.rise
        return back if self.is_beyond(back, self.release) else self.release

    def is_beyond(self, value: float, edge: float) -> bool:
        """Whether a value lies on the guarded side of an edge."""
        return value > edge if self.is_above else value < edge

    def words(self, unit: str = "") -> str:
        """The limit as in `10% above rest` or `below 45 /min`."""
        side = "above" if self.is_above else "below"
        return f"{self.amount:g}% {side} rest" if self.is_relative else f"{side} {self.amount:g} {unit}".strip()


def is_state_of_a_dimension(text: str) -> bool:
    """Whether a rule can ask this of a dimension: one of SIDES, or a fixed limit within the scale."""
    limit = Limit.parse(text)
    return text in SIDES or bool(limit and not limit.is_relative and LOWEST < limit.amount < HIGHEST)


@dataclass(frozen=True)
class Measured:
    """Which signs a session has, and which of them its baseline had or will have."""

    signs: tuple[str, ...]
    at_rest: tuple[str, ...] | None  # None without a baseline


@dataclass(frozen=True)
class Rule:
    """An unhealthy state to watch for, such as low valence with high arousal.

    Its alert is raised once everything in `when` has been beyond its limit for `persist` seconds, and cleared once the
    state has been gone for `clear_after` seconds. A rule is either on dimensions or on measured signs.
    """

    name: str
    when: Mapping[str, str]  # by dimension or sign, the text of a `Limit`; a dimension may have one of SIDES instead
    persist: float = 15.0  # seconds
    raise_at: float | None = None  # puts the limit of a side where that side has this probability
    clear_at: float = 0.55  # and its release likewise
    clear_after: float = 5.0  # seconds
    priority: Priority = "medium"
    enabled: bool = True
    false_per_hour: float | None = None  # moves the default limits to where so many false alerts were measured

    @property
    def is_on_signs(self) -> bool:
        """Whether it watches measured signs, and not emotion."""
        return any(name in SIGNS for name in self.when)

    @property
    def written_limits(self) -> dict[str, Limit]:
        """The limits that it spells out. A sign's relative limit falls back to that sign's usual fixed one, if any."""
        limits = {}
        for name, text in self.when.items():
            limit = Limit.parse(text)
            if limit and limit.is_relative:
                limit = replace(limit, fallback=SIGNS[name].fixed_limits.get(limit.side))
            if limit:
                limits[name] = limit
        return limits

    @property
    def sides(self) -> dict[str, str]:
        """Which of SIDES it guards, by dimension or sign."""
        return {**self.when, **{name: limit.side for name, limit in self.written_limits.items()}}

    @property
    def condition(self) -> str:
        """The state in words, as in `low valence, arousal above 7`."""
        limits = self.written_limits
        parts = []
        for name, text in self.when.items():
            if name in SIGNS:
                parts.append(f"{SIGNS[name].title.lower()} {limits[name].words(SIGNS[name].unit)}")
            else:
                parts.append(f"{name} {limits[name].words()}" if name in limits else f"{text} {name}")
        return ", ".join(parts)

    def without_default_limits(self) -> Self:
        """The rule without the settings that place a default limit, for when all its limits are written."""
        return replace(self, false_per_hour=None, raise_at=None, clear_at=Rule.clear_at)

    def obstacle(self, verdicts: Mapping[str, "Verdict"], measured: Measured | None = None) -> str:
        """Say why the rule cannot fire with these verdicts, and these signs where they are known. Empty if it can."""
        if not self.enabled:
            return "switched off"
        if self.is_on_signs:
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
        for name, limit in self.written_limits.items():
            sign = SIGNS[name].title.lower()
            if name not in measured.signs:
                return "no ECG or pulse lead" if name == HEART_RATE else f"this cap cannot measure {sign}"
            needs_rest = limit.edge(None) is None
            if needs_rest and measured.at_rest is None:
                return "it needs a baseline"
            if needs_rest and name not in (measured.at_rest or ()):
                return f"the baseline had no {sign}"
        return ""


RACING_HEART = Rule("racing heart", {HEART_RATE: "+20%"}, persist=30)  # the window offers it where there is a lead

HEART_LIMITS = (
    Rule("fast heart", {HEART_RATE: f">{SIGNS[HEART_RATE].fixed_limits['high']}"}),
    Rule("slow heart", {HEART_RATE: f"<{SIGNS[HEART_RATE].fixed_limits['low']}"}),
)

BUILT_IN = (
    Rule("distress", {"valence": "low", "arousal": "high"}, persist=20, clear_after=10),
    Rule("withdrawal", {"valence": "low", "arousal": "low"}, persist=40, clear_after=10),
    Rule("helplessness", {"valence": "low", "dominance": "low"}, persist=40, clear_after=10),
    Rule("over-arousal", {"arousal": "high"}, persist=60, clear_after=10, priority="low"),
    Rule("dislike", {"liking": "low"}, persist=60, clear_after=10, priority="low"),
)


def with_heart_limits(rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
    """Add the HEART_LIMITS, but for one whose name is taken, or on whose side the user has set a fixed limit."""
    names = {rule.name.lower() for rule in rules}
    lone = [rule.written_limits[HEART_RATE] for rule in rules if rule.enabled and set(rule.when) == {HEART_RATE}]
    sides = {limit.side for limit in lone if not limit.is_relative}
    return (*rules, *(each for each in HEART_LIMITS if each.name not in names and each.sides[HEART_RATE] not in sides))
