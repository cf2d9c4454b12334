"""Holding the numbers on screen against the rules' limits, to say when a state has come and when it has passed.

Dimensions and signs are judged alike. What is unknown, as in a poor window, is no evidence. It never ends a state: not
knowing is not recovery.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias

from core.live.events import Estimate
from core.live.plans import EARLIER_SECONDS, RulePlan
from core.signal.sign_table import SIGNS

Finding: TypeAlias = Literal["present", "passed"] | None

_SLACK = 1e-6  # seconds, since a sum of hops reaches a limit only up to rounding
_FORGET_SECONDS = 10.0  # so long without its numbers, and a rule's count starts again
# Of the persistence, for which a state must hold besides its start and its end. Lanes stray more than signs do.
_LEAST_SHARE_OF_SIGNS = 1 / 2
_LEAST_SHARE_OF_LANES = 2 / 3


def has_reached(seconds: float, limit: float) -> bool:
    """Whether a sum of hops has reached a limit."""
    return seconds >= limit - _SLACK


class Gauges:
    """The numbers that rules look at, as of the latest estimate, each by the name of its dimension or sign.

    `values` are those on screen that can be believed. `references` are what limits may follow: a sign's value at rest,
    and a lane's earlier level, where at least half of that stretch is known.
    """

    def __init__(self, hop: float) -> None:
        self.time = 0.0
        self.values: Mapping[str, float] = {}
        self.references: Mapping[str, float] = {}
        oldest, newest = EARLIER_SECONDS
        self._fewest = (oldest - newest) / hop / 2
        self.forget()

    def forget(self) -> None:
        """Drop the lanes' past, when they have been given another zero."""
        self._waiting: deque[tuple[float, dict[str, float]]] = deque()  # too recent to count as earlier
        self._earlier: deque[tuple[float, dict[str, float]]] = deque()
        self._sums: dict[str, float] = {}
        self._counts: dict[str, int] = {}

    def take(self, estimate: Estimate) -> None:
        """Move on to the next estimate."""
        self.time = estimate.time
        lanes = {} if estimate.outside else {name: reading.value for name, reading in estimate.readings.items()}
        if lanes:
            self._waiting.append((estimate.time, lanes))
        oldest, newest = EARLIER_SECONDS
        while self._waiting and has_reached(self.time - self._waiting[0][0], newest):
            self._earlier.append(self._waiting.popleft())
            self._count(self._earlier[-1][1], +1)
        while self._earlier and has_reached(self.time - self._earlier[0][0], oldest):
            self._count(self._earlier.popleft()[1], -1)

        levels = {name: self._sums[name] / count for name, count in self._counts.items() if count >= self._fewest}
        self.values = {**(estimate.signs or {}), **lanes}
        self.references = {**estimate.signs_at_rest, **levels}

    def _count(self, lanes: Mapping[str, float], weight: int) -> None:
        for name, value in lanes.items():
            self._sums[name] = self._sums.get(name, 0.0) + weight * value
            self._counts[name] = self._counts.get(name, 0) + weight


class Watch:
    """Follows one active rule, for estimates that come `hop` seconds apart.

    Its state is present if all its numbers were beyond their limits at the start of the persistence, at its end, and
    for most of the time between.
    """

    def __init__(self, plan: RulePlan, hop: float) -> None:
        self.plan = plan
        self.edges: dict[str, float] = {}  # where each limit stands now, if it has a place
        self.last_known = -float("inf")  # the time of the last estimate that had all the rule's numbers
        self._hop = hop
        self._seconds_released = 0.0  # in a row
        self._edges_when_found: dict[str, float] = {}  # while the state is present
        self._forget()

    def observe(self, gauges: Gauges) -> Finding:
        """Weigh the next estimate, and say whether the rule's state is now known to be present or to have passed."""
        limits = self.plan.limits
        edges = {name: limit.edge(gauges.references.get(name)) for name, limit in limits.items()}
        self.edges = {name: edge for name, edge in edges.items() if edge is not None}
        if not all(name in gauges.values and name in self.edges for name in limits):
            return None
        if gauges.time - self.last_known > _FORGET_SECONDS + self._hop:
            self._forget()
        self.last_known = gauges.time

        holds = True
        is_released = False
        for name, limit in limits.items():
            holds &= limit.is_beyond(gauges.values[name], self.edges[name])
            edge = self._edges_when_found.get(name, self.edges[name]) if limit.rise else self.edges[name]
            is_released |= not limit.is_beyond(gauges.values[name], limit.release_from(edge))

        if len(self._held) == self._held.maxlen:
            self._n_held -= self._held[0]
        self._held.append(holds)
        self._n_held += holds
        self._seconds_released = self._seconds_released + self._hop if is_released else 0
        if is_released and has_reached(self._seconds_released, self.plan.rule.clear_after):
            self._edges_when_found = {}
            return "passed"

        least_share = _LEAST_SHARE_OF_SIGNS if self.plan.rule.is_on_signs else _LEAST_SHARE_OF_LANES
        has_lasted = len(self._held) == self._held.maxlen and self._held[0] and holds
        if has_lasted and self._n_held > least_share * len(self._held):
            self._edges_when_found = self._edges_when_found or self.edges
            return "present"
        return None

    def message(self, gauges: Gauges) -> str:
        """What the alert says as it is raised: the state, and the numbers that were on screen."""
        parts = []
        for name, limit in self.plan.limits.items():
            value = gauges.values[name]
            if name not in SIGNS:
                parts.append(f"{name} {value:.1f} (limit {self.edges[name]:.1f})")
            elif not limit.is_relative:
                parts.append(f"{value:.3g} {SIGNS[name].unit}")
            elif name in gauges.references:
                parts.append(f"{value:.3g} {SIGNS[name].unit} ({gauges.references[name]:.3g} at rest)")
            else:
                parts.append(f"{value:.3g} {SIGNS[name].unit} (limit {self.edges[name]:g} without a baseline)")
        rule = self.plan.rule
        state = f"{rule.condition[0].upper()}{rule.condition[1:]} for {rule.persist:g} s"
        return f"{state}. It was {' and '.join(parts)} when this alert began."

    def _forget(self) -> None:
        # Whether each of the latest estimates that had the numbers lay beyond the limits.
        self._held: deque[bool] = deque(maxlen=max(1, round(self.plan.rule.persist / self._hop)))
        self._n_held = 0
        self._seconds_released = 0.0


def alert_times(plan: RulePlan, estimates: Iterable[Estimate], hop: float) -> tuple[list[float], float]:
    """When a rule would have been raised among these estimates, and in how many seconds it could have been."""
    gauges = Gauges(hop)
    watch = Watch(plan, hop)
    times = []
    seconds = 0.0
    is_raised = False
    for estimate in estimates:
        gauges.take(estimate)
        finding = watch.observe(gauges)
        seconds += hop * (watch.last_known == estimate.time)
        if finding == "present" and not is_raised:
            times.append(estimate.time)
        is_raised = finding == "present" if finding else is_raised
    return times, seconds
