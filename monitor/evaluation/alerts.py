"""Replaying held-out trials through the live rules, to count what they catch and how often they are false.

For one rule, an *episode* is a run of trials whose ratings are in the rule's state for at least its time. A *calm*
trial is one whose ratings are not in that state. An episode is caught by an alert that is raised in it or just after,
or that still stands from an earlier episode. An alert that is raised in a calm trial is false.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from joblib import delayed

from core.arrays import Bools, Floats, numbered
from core.calibration.fitting import calibrate
from core.calibration.profile import Profile, Trial
from core.dimensions import MIDDLE
from core.errors import InputError, listed
from core.live.baseline import LONGEST_BASELINE
from core.live.events import NOW, Estimate, Gap, Jump, Setup
from core.live.items import Item, Layout, Position, Samples
from core.live.pipeline import Analysis
from core.live.router import Router
from core.live.rules import Rule
from core.models.settings import Settings
from core.models.training import Weights
from core.progress import Progress, silent
from monitor.calibration.trials import load_trials, spans_of, without_short_baselines
from monitor.evaluation.comparison import Record, rows_of
from monitor.evaluation.crossvalidation import default_split, in_parallel, make_folds
from monitor.evaluation.intervals import Measured, rate_interval
from monitor.sources.datasets import DataSet
from monitor.sources.intake.header import Overrides
from monitor.sources.recording import Recording, open_recording
from monitor.storage.trials_table import Row
from monitor.storage.weights_file import encoder_context

GRACE_SECONDS = 5.0  # after an episode, in which its alert still counts
_MOST_FOLDS = 3  # each is a whole calibration, and fewer leave longer stretches to replay
_ADJOINING_SECONDS = 1.0  # between two trials that are taken to be one stretch


class _Span(NamedTuple):
    start: float
    stop: float


@dataclass(frozen=True)
class Outcome:
    """What one rule did in one replay of one person's sitting."""

    rule: str
    subject: str
    sitting: str
    caught: Sequence[bool]  # of each episode
    too_short: int  # stretches in the rule's state that last less than its time
    false: int
    hours: float  # of calm trials in which the rule watched
    unrated: int  # alerts outside the rated trials, which are neither right nor wrong
    outlook: float  # the share that the profile promised to catch
    obstacle: str  # why the rule was never active, if it was not


@dataclass(frozen=True)
class AlertFindings:
    """The outcomes of all replays, and the rows of their table."""

    split: str
    outcomes: Sequence[Outcome]
    warnings: Sequence[str]
    simulated: bool

    @property
    def rows(self) -> list[Record]:
        """For each rule: everybody, then each person if there are several, then each sitting if anyone has several."""
        sittings = dict.fromkeys((each.subject, each.sitting) for each in self.outcomes)
        subjects = dict.fromkeys(subject for subject, _ in sittings)
        rows = []
        for rule in dict.fromkeys(each.rule for each in self.outcomes):
            own = [each for each in self.outcomes if each.rule == rule]
            rows.append(self._row(own, "all", "", ""))
            for subject in subjects if len(subjects) > 1 else ():
                rows.append(self._row([each for each in own if each.subject == subject], "person", subject, ""))
            for key in sittings if len(sittings) > len(subjects) else ():
                rows.append(self._row([each for each in own if (each.subject, each.sitting) == key], "sitting", *key))
        return rows

    def _row(self, outcomes: Sequence[Outcome], level: str, subject: str, sitting: str) -> Record:
        caught = np.array([is_caught for each in outcomes for is_caught in each.caught], float)
        sizes = [len(each.caught) for each in outcomes]
        person = numbered([each.subject for each in outcomes]).repeat(sizes)
        share = Measured.of(caught, np.zeros(len(caught), int), person, False) if len(caught) else None
        n_false = sum(each.false for each in outcomes)
        hours = sum(each.hours for each in outcomes)
        shares = (share.value, *share.interval()) if share else (None,) * 3
        rates = (n_false / hours, *rate_interval(n_false, hours)) if hours else (None,) * 3
        return {
            "rule": outcomes[0].rule,
            "level": level,
            "subject": subject,
            "sitting": sitting,
            "split": self.split,
            "episodes": len(caught),
            "caught": int(caught.sum()),
            **dict(zip(("share", "share_lower", "share_upper"), shares, strict=True)),
            "false": n_false,
            "hours": hours,
            **dict(zip(("false_per_hour", "false_lower", "false_upper"), rates, strict=True)),
            "outlook": float(np.average([each.outlook for each in outcomes], weights=sizes)) if share else None,
            "too_short": sum(each.too_short for each in outcomes),
            "unrated": sum(each.unrated for each in outcomes),
            "simulated": self.simulated,
        }


@dataclass(frozen=True)
class AlertTest:
    """A test of some rules with one method of calibration."""

    rules: Sequence[Rule]
    settings: Settings = field(default_factory=Settings)
    overrides: Overrides = field(default_factory=Overrides)
    weights: Weights | None = None

    def run(self, data: DataSet, split: str | None = None, progress: Progress = silent) -> AlertFindings:
        """Calibrate on each fold's training side, and replay its other side.

        By default a later or earlier sitting is left out, if everybody has several. Raises InputError if the split
        cannot be made, or the ratings suit no rule.
        """
        rows, _ = without_short_baselines(rows_of(data, baselines=split == "subject"), self.settings.window)
        trials = [row.trial for row in rows]
        split = split or ("sitting" if _all_have_several_sittings(trials) else default_split(trials))
        if split == "subject" and not any(trial.is_baseline for trial in trials):
            raise InputError(
                "A profile of other people needs each person's rest. Add baseline rows, or change --split."
            )
        rated = {name for trial in trials for name in trial.ratings}
        rules = tuple(rule for rule in self.rules if rule.enabled and set(rule.when) <= rated)
        if not rules:
            raise InputError(f"No rule is on {listed(sorted(rated))} alone. Write one, and give it with --rules.")

        test = replace(self, rules=rules)
        folds = make_folds(trials, split, _MOST_FOLDS)
        calls = [
            delayed(test.fold)([rows[i] for i in each.train], [rows[i] for i in each.test], rows) for each in folds
        ]
        results = in_parallel(calls, "Calibrating and replaying", progress)
        outcomes = [outcome for found, _, _ in results for outcome in found]
        sittings = list(dict.fromkeys((trial.subject, trial.sitting) for trial in trials))
        outcomes.sort(key=lambda outcome: sittings.index((outcome.subject, outcome.sitting)))
        warnings = [*data.warnings, *(warning for _, found, _ in results for warning in found), *_doubts(outcomes)]
        return AlertFindings(split, outcomes, list(dict.fromkeys(warnings)), any(each[2] for each in results))

    def fold(
        self, train: Sequence[Row], test: Sequence[Row], everything: Sequence[Row]
    ) -> tuple[list[Outcome], Sequence[str], bool]:
        """The outcomes of one fold, the warnings of reading it, and whether it is simulated."""
        trial_set = load_trials(train, self.settings.window, self.overrides)
        context = encoder_context(trial_set.channels, silent, self.weights)
        profile = calibrate(trial_set.stretches, self.settings, context, trial_set.simulated)
        outcomes = []
        for key in dict.fromkeys((row.trial.subject, row.trial.sitting) for row in test if row.trial.is_rated):
            own = [row for row in test if (row.trial.subject, row.trial.sitting) == key]
            rests = [row for row in (*own, *test) if row.trial.is_baseline and row.trial.subject == key[0]]
            shared_files = {row.file for row in everything if row.trial.is_rated and row not in own}
            sitting = _Sitting(profile, tuple(self.rules), self.overrides)
            sitting.play(rests[0] if rests else None, [row for row in own if row.trial.is_rated], shared_files)
            outcomes += [sitting.outcome(rule, *key) for rule in self.rules]
        return outcomes, trial_set.warnings, trial_set.simulated


class _Sitting:
    """One session made of a person's held-out signal: their rest, and then their files in turn."""

    def __init__(self, profile: Profile, rules: tuple[Rule, ...], overrides: Overrides) -> None:
        self._profile = profile
        self._rules = rules
        self._overrides = overrides
        self._trials: list[tuple[Trial, _Span]] = []  # in the session's time
        self._setup: Setup | None = None
        self._watched: dict[str, list[float]] = {rule.name: [] for rule in rules}  # the times of estimates
        self._outlook = dict.fromkeys(self._watched, 0.0)

    def play(self, rest: Row | None, rows: Sequence[Row], shared_files: set[Path]) -> None:
        """Replay a file whole, but for the rest. Of one that also has other trials, replay only these."""
        resting = _Span(0, 0)
        if rest:
            recording = self._open(rest)
            ((start, stop),), _ = spans_of([rest], recording)
            resting = _Span(start, min(stop, recording.seconds or math.inf, start + LONGEST_BASELINE))
        self._router = Router(Analysis(self._profile, rules=self._rules, baseline=resting.stop - resting.start))
        if rest:
            self._take(_within(recording, [resting]), -resting.start, follows_rest=False)
        for number, file in enumerate(dict.fromkeys(row.file for row in rows)):
            own = [row for row in rows if row.file == file]
            recording = self._open(own[0])
            spans = [_Span(*span) for span in spans_of(own, recording)[0].tolist()]
            is_after_rest = rest and rest.file == file and resting.stop <= min(spans).start
            played = _joined(spans) if file in shared_files else [_Span(resting.stop if is_after_rest else 0, math.inf)]
            offset = self._router.time - played[0].start
            self._take(_within(recording, played), offset, follows_rest=bool(rest) and number == 0)
            for row, (start, stop) in zip(own, spans, strict=True):
                self._trials.append((row.trial, _Span(start + offset, min(stop + offset, self._router.time))))

    def _open(self, row: Row) -> Recording:
        return cast(Recording, row.recording) or open_recording(row.file, self._overrides)

    def _take(self, items: Iterator[Item], offset: float, follows_rest: bool) -> None:
        """Analyse a file's items. A jump starts the rules afresh, but would cancel a baseline that has yet to end."""
        for item in items:
            if isinstance(item, Jump):
                item = Gap(NOW, 0, "") if follows_rest or not self._router.time else Jump(item.time + offset)
                follows_rest = False
            for event in self._router.take(item):
                if isinstance(event, Setup):
                    self._setup = event
                elif isinstance(event, Estimate) and event.readings and not event.outside:
                    self._note_watching(event.time)

    def _note_watching(self, time: float) -> None:
        for plan in self._setup.plans if self._setup else ():
            if plan.rule.name in self._watched and not plan.obstacle:
                self._watched[plan.rule.name].append(time)
                self._outlook[plan.rule.name] = plan.detection

    def outcome(self, rule: Rule, subject: str, sitting: str) -> Outcome:
        """Score one rule."""
        judged = [
            (_is_in_state(trial, rule), span) for trial, span in self._trials if set(rule.when) <= set(trial.ratings)
        ]
        in_state = _joined([span for is_in, span in judged if is_in])
        calm = [span for is_in, span in judged if not is_in]
        graced = [_Span(start, stop + GRACE_SECONDS) for start, stop in in_state]
        episodes = [span for span in in_state if span.stop - span.start >= rule.persist]

        alerts = [each for each in self._router.alerts.episodes if each.alert.rule == rule.name]
        raised = np.array([each.alert.time for each in alerts])
        ended = np.array([each.end_or(self._router.time) for each in alerts])
        are_right = _are_within(raised, graced)
        are_false = _are_within(raised, calm) & ~are_right
        caught = [
            bool(
                (
                    are_right & (raised <= stop + GRACE_SECONDS) & ((raised > start) | (ended > start + rule.persist))
                ).any()
            )
            for start, stop in episodes
        ]
        watched = np.array(self._watched[rule.name])
        n_calm = (_are_within(watched, calm) & ~_are_within(watched, graced)).sum()
        obstacle = "" if len(watched) or not self._setup else self._setup.inactive.get(rule.name, "no usable estimate")
        return Outcome(
            rule.name,
            subject,
            sitting,
            caught,
            too_short=len(in_state) - len(episodes),
            false=int(are_false.sum()),
            hours=float(n_calm * Analysis.hop / 3600),
            unrated=int((~are_right & ~are_false).sum()),
            outlook=self._outlook[rule.name],
            obstacle=obstacle,
        )


def _within(recording: Recording, spans: Sequence[_Span]) -> Iterator[Item]:
    """A recording's signal within some spans, which are in order, with a Jump to the start of each."""
    position = Position()
    waiting = list(spans)
    has_begun = False
    for item in recording.items():
        if isinstance(item, Layout) or (isinstance(item, Gap) and has_begun):
            yield item
        while isinstance(item, Samples) and len(item.values) and waiting:
            edge = waiting[0].stop if has_begun else waiting[0].start
            n_before = len(item.values) if edge == math.inf else position.samples_until(edge)
            part, item = Samples(item.values[:n_before]), Samples(item.values[n_before:])
            position.advance(part)
            if has_begun and len(part.values):
                yield part
            if len(item.values):
                yield from () if has_begun else [Jump(position.time)]
                waiting = waiting[has_begun:]
                has_begun = not has_begun
        if not waiting:
            return
        position.advance(item)


def _joined(spans: Sequence[_Span]) -> list[_Span]:
    """The spans in order, with those that adjoin made one."""
    joined: list[_Span] = []
    for span in sorted(spans):
        if joined and span.start - joined[-1].stop <= _ADJOINING_SECONDS:
            joined[-1] = _Span(joined[-1].start, max(span.stop, joined[-1].stop))
        else:
            joined.append(span)
    return joined


def _are_within(times: Floats, spans: Sequence[_Span]) -> Bools:
    starts, stops = np.reshape(spans, (-1, 2)).T
    return np.asarray(((times[:, None] > starts) & (times[:, None] <= stops)).any(axis=1))


def _is_in_state(trial: Trial, rule: Rule) -> bool:
    limits = rule.written_limits
    return all(
        limits[name].is_beyond(trial.ratings[name], limits[name].amount)
        if name in limits
        else (trial.ratings[name] >= MIDDLE) == (side == "high")
        for name, side in rule.sides.items()
    )


def _all_have_several_sittings(trials: Sequence[Trial]) -> bool:
    sittings = sorted({(trial.subject, trial.sitting) for trial in trials if trial.is_rated})
    return all(len(list(own)) > 1 for _, own in groupby(sittings, lambda key: key[0]))


def _doubts(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """Say where a rule had no chance."""
    for rule in dict.fromkeys(each.rule for each in outcomes):
        own = [each for each in outcomes if each.rule == rule]
        if obstacles := [each.obstacle for each in own if each.obstacle]:
            yield (
                f"The rule {rule} was inactive in {len(obstacles)} of {len(own)} replays, and caught nothing there: "
                f"{listed(dict.fromkeys(obstacles), 3)}."
            )
        if n_short := sum(each.too_short for each in own):
            yield f"{n_short} stretches do not count, being shorter than the rule {rule}. --rules can shorten that."
