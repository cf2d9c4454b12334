"""What staff have made of a person's alerts: the counts by rule, and a limit that would have avoided the wrong ones."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from core.dimensions import HIGHEST, LOWEST
from core.errors import listed
from core.live.alerts import Episode
from core.live.detection import alert_times
from core.live.events import Estimate, Judgement, Marker
from core.live.plans import EARLIER_SECONDS, RulePlan, with_release
from core.live.rules import SIDES, Limit, Rule
from core.signal.sign_table import SIGNS

FEWEST_WRONG = 3  # alerts of one rule, before another limit is offered
_DIMENSION_STEP = 0.1
_LONGER_SECONDS = range(5, 305, 5)  # that are tried on top of a rule's time
_SIGN_REACH = 200  # steps of a hundredth of a sign's limit, or of one per cent, that are tried


@dataclass(frozen=True)
class Tally:
    """How often a rule's alert was raised, judged right or wrong, and missed."""

    raised: int = 0
    right: int = 0
    wrong: int = 0
    missed: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        """The counts of both."""
        return Tally(*(own + more for own, more in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def is_judged(self) -> bool:
        """Whether staff have said anything of this rule."""
        return bool(self.right or self.wrong or self.missed)

    def words(self) -> str:
        """The counts as in `3 right, 1 wrong, 2 not judged, 1 missed`."""
        others = {"not judged": self.raised - self.right - self.wrong, "missed": self.missed}
        parts = [f"{count} {name}" for name, count in others.items() if count]
        return ", ".join([f"{self.right} right", f"{self.wrong} wrong", *parts])


def tally(episodes: Iterable[Episode], markers: Iterable[Marker]) -> dict[str, Tally]:
    """Count a session's alerts about the person by rule, with the episodes that its markers say were missed."""
    counts = Counter((each.alert.rule, each.verdict) for each in episodes if each.alert.kind != "technical")
    n_missed = Counter(marker.missed for marker in markers if marker.missed)
    tallies = {}
    for rule in dict.fromkeys([*(rule for rule, _ in counts), *n_missed]):
        right, wrong = counts[rule, "right"], counts[rule, "wrong"]
        tallies[rule] = Tally(right + wrong + counts[rule, None], right, wrong, n_missed[rule])
    return tallies


def summed(sessions: Iterable[Mapping[str, Tally]]) -> dict[str, Tally]:
    """Add up several sessions' tallies, by rule."""
    totals: dict[str, Tally] = {}
    for tallies in sessions:
        for rule, each in tallies.items():
            totals[rule] = totals.get(rule, Tally()) + each
    return totals


def lead_in(rule: Rule) -> float:
    """The seconds of estimates before an alert that decide whether its rule raises it."""
    return rule.persist + max(EARLIER_SECONDS)


@dataclass(frozen=True)
class JudgedAlert:
    """A stored alert that has a verdict, with the estimates from its `lead_in` to its end, `hop` seconds apart."""

    verdict: Judgement
    when: str  # its date and time, in words
    estimates: Sequence[Estimate]
    hop: float
    previous_end: float = 0  # of the rule's alert before it, which the lead-in may reach into

    def is_raised_by(self, plan: RulePlan) -> bool:
        """Whether a rule would have raised an alert in that time."""
        times, _ = alert_times(plan, self.estimates, self.hop)
        return any(time > self.previous_end for time in times)


@dataclass(frozen=True)
class Offer:
    """A rule with one limit or its time changed, and what that would have done to the judged alerts."""

    rule: Rule
    change: str  # in words, as in `arousal above 7.4`
    n_avoided: int
    n_right: int
    lost: tuple[str, ...]  # when the right alerts were that it would not have raised

    def words(self) -> str:
        """The offer as a sentence."""
        if self.lost:
            cost = f"but {len(self.lost)} of {self.n_right} right ones would have been lost ({listed(self.lost, 4)})"
        else:
            cost = "and no right one would have been lost" if self.n_right else "and none was judged right"
        return f"With {self.change}, {self.n_avoided} wrong alerts would have been avoided, {cost}."


@dataclass(frozen=True)
class OwnRecord:
    """How one person's alerts have fared over their sessions, and what is offered, by rule."""

    tallies: Mapping[str, Tally] = field(default_factory=dict)
    offers: Mapping[str, Offer] = field(default_factory=dict)

    def words(self, rule: str) -> str:
        """A rule's record, as in `3 right, 1 wrong`. Empty until staff have said anything of it."""
        counts = self.tallies.get(rule, Tally())
        return counts.words() if counts.is_judged else ""


def offer_for(plan: RulePlan, judged: Sequence[JudgedAlert]) -> Offer | None:
    """The mildest change that avoids all of a rule's wrong alerts, of the kind that loses the fewest right ones.

    Only alerts that the rule would raise as it now stands count. None if too few were wrong, or no change avoids them.
    """
    standing = [alert for alert in judged if alert.is_raised_by(plan)]
    wrong = [alert for alert in standing if alert.verdict == "wrong"]
    right = [alert for alert in standing if alert.verdict == "right"]
    if len(wrong) < FEWEST_WRONG:
        return None

    def avoids_all(candidate: tuple[RulePlan, str]) -> bool:
        return not any(alert.is_raised_by(candidate[0]) for alert in wrong)

    offers = []
    for candidates in (*(list(_stricter(plan, name)) for name in plan.limits), list(_longer(plan))):
        mildest = bisect_left(candidates, True, key=avoids_all)
        if mildest < len(candidates):
            changed, change = candidates[mildest]
            lost = tuple(alert.when for alert in right if not alert.is_raised_by(changed))
            offers.append(Offer(changed.rule, change, len(wrong), len(right), lost))
    return min(offers, key=lambda offer: len(offer.lost), default=None)


def _stricter(plan: RulePlan, name: str) -> Iterator[tuple[RulePlan, str]]:
    """The rule with ever stricter written limits on one lane, each with that limit in words."""
    limit = plan.limits[name]
    for amount in _amounts_beyond(limit, name):
        written = Limit(limit.is_above, amount, limit.is_relative, limit.fallback)
        rule = replace(plan.rule, when={**plan.rule.when, name: written.text})
        if not any(text in SIDES for text in rule.when.values()):
            rule = rule.without_default_limits()
        limits = {**plan.limits, name: written if name in SIGNS else with_release(written)}
        yield replace(plan, rule=rule, limits=limits), replace(rule, when={name: written.text}).condition


def _amounts_beyond(limit: Limit, name: str) -> list[float]:
    """The amounts that are tried for a limit. One that follows its lane is tried from as near as it ever comes."""
    if name in SIGNS:
        step = 1 if limit.is_relative else limit.direction * 10.0 ** np.floor(np.log10(abs(limit.amount) or 1) - 2)
        step = np.sign(step) * max(abs(step), SIGNS[name].step / 10)
        amounts = (limit.amount + step * np.arange(1, _SIGN_REACH)).round(6)
        is_possible = amounts < 100 if limit.is_relative and not limit.is_above else amounts > 0
        return list(amounts[is_possible | (not SIGNS[name].has_zero)].tolist())
    nearest = limit.release if limit.rise and limit.release else limit.amount
    end = HIGHEST if limit.is_above else LOWEST
    amounts = np.arange(round(nearest, 1), end, limit.direction * _DIMENSION_STEP).round(1)
    return [amount for amount in amounts[1:].tolist() if LOWEST < amount < HIGHEST]


def _longer(plan: RulePlan) -> Iterator[tuple[RulePlan, str]]:
    for seconds in _LONGER_SECONDS:
        rule = replace(plan.rule, persist=plan.rule.persist + seconds)
        yield replace(plan, rule=rule), f"a time of {rule.persist:g} s"
