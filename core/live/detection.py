"""Watching the estimates for conditions that last: those of the rules, a poor or strange signal, and a lost sign.

Dimensions and signs are judged alike. What is unknown, as in a poor window, is no evidence. It never ends a condition:
not knowing is not recovery. Nothing here knows which alerts are up; that is for the log in `alerts.py`.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, TypeAlias

from core.errors import listed
from core.live.alerts import WITHDRAWN_NOTE, Finding
from core.live.events import CANNOT_BE_MEASURED, OUTSIDE, POOR_SIGNAL, SIGN_LOST, AlertKind, Estimate
from core.live.plans import EARLIER_SECONDS, RulePlan
from core.live.rules import Rule
from core.signal.quality import describe_faults
from core.signal.sign_table import HEART_RATE, SIGNS

Outcome: TypeAlias = Literal["present", "passed"] | None  # None while neither is known

_SLACK = 1e-6  # seconds, since a sum of hops reaches a limit only up to rounding
_FORGET_SECONDS = 10.0  # so long without its numbers, and a count starts again
# Of the persistence, for which a state must hold besides its start and its end. Lanes stray more than signs do.
_LEAST_SHARE_OF_SIGNS = 1 / 2
_LEAST_SHARE_OF_LANES = 2 / 3

_POOR_SECONDS = 5.0  # of poor windows raise POOR_SIGNAL
_HIDDEN_SECONDS = 60.0  # for which muscle or eye movement may hide the EEG before that counts as poor
_OUTSIDE_SECONDS = 10.0  # of windows unlike calibration raise OUTSIDE
_RECOVERY_SECONDS = 2.0  # in a row without such windows clear either
_LOST_SECONDS = 20.0  # without a sign, after which that is an alert. A blink rate or a heart rate takes 10 s to come.
_REGAINED_SECONDS = 30.0  # for which a sign must be known without a break, before its losses no longer add up
_OUTSIDE_ADVICE = (
    "Look at the person, and then at the cap. The EEG is unlike anything in calibration, so estimates are unreliable."
)


def has_reached(seconds: float, limit: float) -> bool:
    """Whether a sum of hops has reached a limit."""
    return seconds >= limit - _SLACK


class Detector:
    """Says when a condition has lasted for `persist` seconds, and when it has been gone for `clear_after`.

    It is told of the condition every `hop` seconds in which that is known. With a `share`, the condition must hold at
    the start of the persistence, at its end, and for more than that share of it. Without one, all the time counts for
    which it has held since it last passed.
    """

    def __init__(
        self,
        hop: float,
        persist: float,
        clear_after: float,
        share: float | None = None,
        forget_after: float = _FORGET_SECONDS,
    ) -> None:
        self.is_present = False  # it was found, and has not passed since
        self.last_known = -math.inf
        self._hop = hop
        self._persist = persist
        self._clear_after = clear_after
        self._share = share
        self._forget_after = forget_after
        self._held: deque[bool] = deque(maxlen=max(1, round(persist / hop)))  # only with a share
        self._n_held = 0
        self._seconds_gone = 0.0  # in a row

    def observe(self, time: float, holds: bool, is_gone: bool) -> Outcome:
        """Count the next moment. Between a limit and its release, a condition neither holds nor is gone."""
        if time - self.last_known > self._forget_after + self._hop:
            self._forget()
        self.last_known = time
        has_lasted = self._count(holds)
        self._seconds_gone = self._seconds_gone + self._hop if is_gone else 0
        if is_gone and has_reached(self._seconds_gone, self._clear_after):
            self.is_present = False
            if self._share is None:
                self._n_held = 0
            return "passed"
        if holds and has_lasted:
            self.is_present = True
            return "present"
        return None

    def _count(self, holds: bool) -> bool:
        """Add a moment, and say whether the condition has now held for long enough."""
        self._n_held += holds
        if self._share is None:
            return has_reached(self._n_held * self._hop, self._persist)
        if len(self._held) == self._held.maxlen:
            self._n_held -= self._held[0]
        self._held.append(holds)
        return len(self._held) == self._held.maxlen and self._held[0] and self._n_held > self._share * len(self._held)

    def _forget(self) -> None:
        self._held.clear()
        self._n_held = 0
        self._seconds_gone = 0.0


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


class RuleWatch:
    """Holds the numbers on screen against the limits of one active rule."""

    def __init__(self, plan: RulePlan, hop: float) -> None:
        rule = plan.rule
        self.plan = plan
        self.edges: dict[str, float] = {}  # where each limit stands now, if it has a place
        share = _LEAST_SHARE_OF_SIGNS if rule.is_on_signs else _LEAST_SHARE_OF_LANES
        forget_after = _REGAINED_SECONDS if rule.is_on_signs else _FORGET_SECONDS
        self.detector = Detector(hop, rule.persist, rule.clear_after, share, forget_after)
        self._edges_when_found: dict[str, float] = {}

    def observe(self, gauges: Gauges) -> Outcome:
        """Weigh the next estimate, and say whether the rule's state is now known to be present or to have passed."""
        limits = self.plan.limits
        edges = {name: limit.edge(gauges.references.get(name)) for name, limit in limits.items()}
        self.edges = {name: edge for name, edge in edges.items() if edge is not None}
        if not all(name in gauges.values and name in self.edges for name in limits):
            return None
        if not self.detector.is_present:
            self._edges_when_found = self.edges

        holds = True
        is_released = False
        for name, limit in limits.items():
            holds &= limit.is_beyond(gauges.values[name], self.edges[name])
            edge = self._edges_when_found[name] if limit.rise else self.edges[name]
            is_released |= not limit.is_beyond(gauges.values[name], limit.release_from(edge))
        return self.detector.observe(gauges.time, holds, is_released)

    def message(self, gauges: Gauges) -> str:
        """What the alert says as it is raised: the state, and the numbers that were on screen."""
        parts = []
        for name, limit in self.plan.limits.items():
            value = gauges.values[name]
            if name not in SIGNS:
                reads = f"; reads {self.plan.reads[name]}" if name in self.plan.reads else ""
                parts.append(f"{name} {value:.1f} (limit {self.edges[name]:.1f}{reads})")
            elif not limit.is_relative:
                parts.append(f"{value:.3g} {SIGNS[name].unit}")
            elif name in gauges.references:
                parts.append(f"{value:.3g} {SIGNS[name].unit} ({gauges.references[name]:.3g} at rest)")
            else:
                parts.append(f"{value:.3g} {SIGNS[name].unit} (limit {self.edges[name]:g} without a baseline)")
        rule = self.plan.rule
        state = f"{rule.condition[0].upper()}{rule.condition[1:]} for {rule.persist:g} s"
        return f"{state}. It was {' and '.join(parts)} when this alert began."


class Detection:
    """Is shown an estimate every `hop` seconds, and finds which conditions hold and which have ended."""

    def __init__(self, hop: float) -> None:
        self._hop = hop
        self._gauges = Gauges(hop)
        self._watches: dict[str, RuleWatch] = {}  # of the active rules, by name
        self._poor = Detector(hop, _POOR_SECONDS, _RECOVERY_SECONDS)
        self._hidden = Detector(hop, _HIDDEN_SECONDS, _RECOVERY_SECONDS)
        self._outside = Detector(hop, _OUTSIDE_SECONDS, _RECOVERY_SECONDS)
        self._lost: dict[str, Detector] = {}  # for each needed sign
        self._needed_signs: dict[str, str] = {}  # by sign, what follows from losing it

    @property
    def limits(self) -> dict[str, dict[str, float]]:
        """Where the limits stood at the last estimate: by dimension or sign, the nearest on each side that has one."""
        nearest: dict[str, dict[str, float]] = {}
        for watch in self._watches.values():
            for name, edge in watch.edges.items():
                limit = watch.plan.limits[name]
                sides = nearest.setdefault(name, {})
                if limit.side not in sides or limit.is_beyond(sides[limit.side], edge):
                    sides[limit.side] = round(edge, 2)
        return nearest

    def configure(self, time: float, plans: Sequence[RulePlan], needs_heart: bool = False) -> list[Finding]:
        """Put rules in force. Those that can no longer fire, or now mean another state, are withdrawn.

        With `needs_heart`, the estimates themselves rest on the heart rate.
        """
        watches = {plan.rule.name: self._watch_for(plan) for plan in plans if not plan.obstacle}
        states = {name: watch.plan.rule.when for name, watch in watches.items()}
        dropped = [name for name, watch in self._watches.items() if states.get(name) != watch.plan.rule.when]
        self._watches = watches
        self._needed_signs = _needed_signs([watch.plan.rule for watch in watches.values()], needs_heart)
        self._lost = {name: self._lost.get(name) or self._loss_detector(name) for name in self._needed_signs}
        return [Finding(time, name, note=WITHDRAWN_NOTE, withdrawn=True) for name in sorted(dropped)]

    def forget_levels(self) -> None:
        """Drop the lanes' earlier levels, so that a new zero is not taken for a sudden rise."""
        self._gauges.forget()

    def observe(self, estimate: Estimate) -> list[Finding]:
        """Weigh the next estimate for every condition."""
        findings = self._watch_quality(estimate)
        if estimate.readings:
            outcome = self._outside.observe(estimate.time, estimate.outside, not estimate.outside)
            findings += _found(estimate.time, OUTSIDE, outcome, _OUTSIDE_ADVICE)
        return [*findings, *self._watch_rules(estimate), self._watch_signs(estimate)]

    def observe_rest(self, estimate: Estimate) -> list[Finding]:
        """Weigh a window of a baseline, which has no readings: for its quality, and for the rules on signs."""
        return [*self._watch_quality(estimate), *self._watch_rules(estimate), self._watch_signs(estimate)]

    def _loss_detector(self, sign: str) -> Detector:
        """Losses of the heart rate add up, since beats that stop now and then must not pass for a restless lead."""
        regained = _REGAINED_SECONDS if sign == HEART_RATE else 0
        return Detector(self._hop, _LOST_SECONDS, regained, forget_after=math.inf)

    def _watch_for(self, plan: RulePlan) -> RuleWatch:
        """Follow a rule. If it is unchanged, what has been seen of it so far still counts."""
        watch = self._watches.get(plan.rule.name)
        if watch is None or watch.plan.rule != plan.rule:
            return RuleWatch(plan, self._hop)
        watch.plan = plan
        return watch

    def _watch_quality(self, estimate: Estimate) -> list[Finding]:
        """Find a poor signal. Muscle or eye movement that hides the EEG counts only once it has lasted a while."""
        is_hidden = estimate.hidden and estimate.activity != "eyes-closed"
        self._hidden.observe(estimate.time, is_hidden, not is_hidden)
        is_poor = self._hidden.is_present if is_hidden else estimate.quality == "poor"
        outcome = self._poor.observe(estimate.time, is_poor, not (is_poor or is_hidden))
        return _found(estimate.time, POOR_SIGNAL, outcome, _poor_advice(estimate) if outcome == "present" else "")

    def _watch_rules(self, estimate: Estimate) -> list[Finding]:
        self._gauges.take(estimate)
        findings = []
        for name, watch in self._watches.items():
            outcome = watch.observe(self._gauges)
            if outcome == "passed":
                findings.append(Finding(estimate.time, name))
            elif outcome == "present":
                rule = watch.plan.rule
                kind: AlertKind = "sign" if rule.is_on_signs else "emotional"
                findings.append(Finding(estimate.time, name, watch.message(self._gauges), kind, rule.priority))
        return findings

    def _watch_signs(self, estimate: Estimate) -> Finding:
        """Find which needed signs have been unknown for long. Poor EEG, which has its own alert, explains its signs."""
        for name in self._needed_signs:
            is_known = name in (estimate.signs or {})
            is_explained = estimate.quality == "poor" and SIGNS[name].is_of_eeg
            self._lost[name].observe(estimate.time, not (is_known or is_explained), is_known)
        messages = [message for name, message in self._needed_signs.items() if self._lost[name].is_present]
        return Finding(estimate.time, SIGN_LOST, " ".join(messages), renews=True)


def alert_times(plan: RulePlan, estimates: Iterable[Estimate], hop: float) -> tuple[list[float], float]:
    """When a rule would have been raised among these estimates, and in how many seconds it could have been."""
    gauges = Gauges(hop)
    watch = RuleWatch(plan, hop)
    times = []
    seconds = 0.0
    for estimate in estimates:
        gauges.take(estimate)
        was_present = watch.detector.is_present
        if watch.observe(gauges) == "present" and not was_present:
            times.append(estimate.time)
        seconds += hop * (watch.detector.last_known == estimate.time)
    return times, seconds


def _poor_advice(estimate: Estimate) -> str:
    if estimate.hidden:
        cause = "muscle" if estimate.activity == "muscle" else "eye movement"
        return f"Look at the person: {cause} has hidden their EEG for a minute, so emotion is not watched."
    text = f"No estimates: {describe_faults(estimate.faults)}."
    return f"Look at the person. {text}" if "rhythmic" in estimate.faults.values() else text


def _found(time: float, name: str, outcome: Outcome, message: str) -> list[Finding]:
    """The finding of a technical condition, if its detector has come to one."""
    return [Finding(time, name, message if outcome == "present" else "")] if outcome else []


def _needed_signs(rules: Sequence[Rule], needs_heart: bool) -> dict[str, str]:
    """The signs that these rules or the profile rest on, each with what to say when it is lost."""
    messages = {}
    for name, sign in SIGNS.items():
        losses = []
        if watching := [rule.name for rule in rules if name in rule.when]:
            losses.append(f"nothing is watched for {listed(watching)}")
        if name == HEART_RATE and needs_heart:
            losses.append("the emotional estimates take it to be at rest, and their alerts catch less")
        if losses:
            advice = "Check its electrodes." if sign.is_of_eeg else "Look at the person, and then at the lead."
            messages[name] = f"{sign.title} {CANNOT_BE_MEASURED}, so {', and '.join(losses)}. {advice}"
    return messages
