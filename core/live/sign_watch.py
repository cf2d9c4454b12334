"""Following one rule on measured signs over time. It needs no profile, and compares the numbers that are on screen."""

from collections import deque
from collections.abc import Iterable

from core.live.events import Estimate
from core.live.rules import Rule
from core.live.watch import Finding, has_reached
from core.signal.sign_table import SIGNS

_FORGET_SECONDS = 10.0  # so long without its signs, and a rule's count starts again
_LEAST_SHARE = 0.5  # of the persistence, for which a state must hold besides its start and its end
_LOST_SECONDS = 20.0  # without a sign, after which that is an alert. A blink rate or a heart rate takes 10 s to come.


class SignWatch:
    """Follows one active rule, for estimates that come `hop` seconds apart. An unknown sign never ends its state."""

    def __init__(self, rule: Rule, hop: float) -> None:
        self.rule = rule
        self._limits = rule.limits
        self._hop = hop
        self._absent = 0.0  # seconds in a row within the limits
        self._forget()
        self.latest_known = Estimate(0, "good", {})  # the last estimate that had all of the rule's signs

    @property
    def message(self) -> str:
        """What a raised alert says: the limit, and what was measured."""
        signs = self.latest_known.signs or {}
        parts = []
        for name, limit in self._limits.items():
            rest = f" ({self.latest_known.signs_at_rest[name]:.3g} at rest)" if limit.is_relative else ""
            parts.append(f"{signs[name]:.3g} {SIGNS[name].unit}{rest}")
        condition = self.rule.condition
        measured = f"It was {' and '.join(parts)} when this alert began."
        return f"{condition[0].upper()}{condition[1:]} for {self.rule.persist:g} s. {measured}"

    def observe(self, estimate: Estimate) -> Finding:
        """Weigh the next estimate, and say whether the rule's state is now known to be present or to have passed."""
        signs = estimate.signs or {}
        passes = [
            limit.is_passed(signs.get(name), estimate.signs_at_rest.get(name)) for name, limit in self._limits.items()
        ]
        if None in passes:
            return None
        if estimate.time - self.latest_known.time > _FORGET_SECONDS + self._hop:
            self._forget()
        self.latest_known = estimate
        holds = all(passes)
        if len(self._held) == self._held.maxlen:
            self._n_held -= self._held[0]
        self._held.append(holds)
        self._n_held += holds
        if holds:
            self._absent = 0
            has_lasted = len(self._held) == self._held.maxlen and self._held[0]
            return "present" if has_lasted and self._n_held > _LEAST_SHARE * len(self._held) else None
        self._absent += self._hop
        return "passed" if has_reached(self._absent, self.rule.clear_after) else None

    def _forget(self) -> None:
        # Whether each of the latest estimates that had the signs lay beyond the limits.
        self._held: deque[bool] = deque(maxlen=max(1, round(self.rule.persist / self._hop)))
        self._n_held = 0
        self._absent = 0


class LostSigns:
    """Knows which signs have been unknown for long. Time in which the EEG is poor counts only for the heart."""

    def __init__(self, hop: float) -> None:
        self._hop = hop
        self._unknown_seconds: dict[str, float] = {}

    def observe(self, estimate: Estimate, needed: Iterable[str]) -> list[str]:
        """Take the next estimate, and name those of the `needed` signs that are lost."""
        seconds = {}
        for name in needed:
            if name not in (estimate.signs or {}):
                is_explained = estimate.quality == "poor" and SIGNS[name].is_of_eeg  # by `poor-signal`
                seconds[name] = self._unknown_seconds.get(name, 0) + (0 if is_explained else self._hop)
        self._unknown_seconds = seconds
        return [name for name, unknown in seconds.items() if has_reached(unknown, _LOST_SECONDS)]


def count_alerts(rule: Rule, estimates: Iterable[Estimate], hop: float) -> tuple[int, float]:
    """How often a rule on signs would have fired among these estimates, and in how many seconds it could have."""
    watch = SignWatch(rule, hop)
    n_alerts = 0
    seconds = 0.0
    is_raised = False
    for estimate in estimates:
        finding = watch.observe(estimate)
        seconds += hop * (watch.latest_known is estimate)
        n_alerts += finding == "present" and not is_raised
        is_raised = finding == "present" if finding else is_raised
    return n_alerts, seconds
