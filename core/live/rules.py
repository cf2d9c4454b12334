"""What counts as an unhealthy state, and whether a profile can tell."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from core.calibration.validation import Verdict

Side: TypeAlias = Literal["low", "high"]
Priority: TypeAlias = Literal["medium", "low"]  # "high" is for immediate danger, which EEG of emotion cannot show


@dataclass(frozen=True)
class Rule:
    """Raised once every dimension in `when` has been on its side for `persist` seconds."""

    name: str
    when: Mapping[str, Side]
    persist: float = 15.0
    raise_at: float = 0.7  # smoothed probability of that side
    clear_at: float = 0.55
    clear_after: float = 5.0  # seconds
    priority: Priority = "medium"
    enabled: bool = True

    @property
    def condition(self) -> str:
        return ", ".join(f"{side} {name}" for name, side in self.when.items())

    def obstacle(self, verdicts: Mapping[str, Verdict]) -> str:
        """Why the rule cannot fire, or nothing."""
        if not self.enabled:
            return "switched off"
        if not verdicts:
            return "no profile"
        return ", ".join(
            f"{name} is not {'validated' if name in verdicts else 'rated'}"
            for name in self.when
            if name not in verdicts or not verdicts[name].validated
        )


BUILT_IN = (
    Rule("distress", {"valence": "low", "arousal": "high"}),
    Rule("withdrawal", {"valence": "low", "arousal": "low"}, persist=30),
    Rule("helplessness", {"valence": "low", "dominance": "low"}, persist=30),
    Rule("over-arousal", {"arousal": "high"}, persist=60, priority="low"),
    Rule("dislike", {"liking": "low"}, persist=60, priority="low"),
)
