"""What counts as an unhealthy state, and whether a profile can tell."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

if TYPE_CHECKING:  # a command that only reads a file should not wait for this to load
    from core.calibration.validation import Verdict

Side: TypeAlias = Literal["low", "high"]
Priority: TypeAlias = Literal["medium", "low"]  # "high" is for immediate danger, which EEG of emotion cannot show
SIGNS = {"low": -1, "high": 1}
RELEASED_RAISE_AT = 0.7  # for a rule without `raise_at` that must be judged by probabilities all the same


@dataclass(frozen=True)
class Rule:
    """An unhealthy state to watch for, such as low valence with high arousal.

    Its alert is raised once every dimension in `when` has been on its side for `persist` seconds, and cleared once the
    state has been gone for `clear_after` seconds. How sure the monitor must be follows from `false_per_hour`, or is
    given as the probabilities `raise_at` and `clear_at`.
    """

    name: str
    when: Mapping[str, Side]
    persist: float = 15.0  # seconds
    raise_at: float | None = None  # smoothed probability of that side; it overrides `false_per_hour`
    clear_at: float = 0.55
    clear_after: float = 5.0  # seconds
    priority: Priority = "medium"
    enabled: bool = True
    false_per_hour: float | None = None  # by default, a share of a budget that such rules have together

    @property
    def condition(self) -> str:
        """The state in words, as in `low valence, high arousal`."""
        return ", ".join(f"{side} {name}" for name, side in self.when.items())

    def obstacle(self, verdicts: Mapping[str, "Verdict"]) -> str:
        """Say why the rule cannot fire under a profile with these verdicts. Empty if it can."""
        if not self.enabled:
            return "switched off"
        if not verdicts:
            return "no profile"
        reasons = []
        for name in self.when:
            if name not in verdicts:
                reasons.append(f"{name} is not rated")
            elif not verdicts[name].validated:
                reasons.append(f"{name} is not validated")
        return ", ".join(reasons)


BUILT_IN = (
    Rule("distress", {"valence": "low", "arousal": "high"}),
    Rule("withdrawal", {"valence": "low", "arousal": "low"}, persist=30),
    Rule("helplessness", {"valence": "low", "dominance": "low"}, persist=30),
    Rule("over-arousal", {"arousal": "high"}, persist=60, priority="low"),
    Rule("dislike", {"liking": "low"}, persist=60, priority="low"),
)
