"""A stored session, made ready for review and reports."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from heapq import merge
from pathlib import Path

import numpy as np

from core.calibration.validation import Verdict, without_validation
from core.errors import InputError
from core.live.alerts import AlertLog, Episode
from core.live.events import NOW, SIGN_LOST, UNLIKE_PROFILE, Estimate, Event, Gap, Notice, Trace
from core.live.front_end import FrontEnd, Tracer
from core.live.items import Item, Position, Samples
from core.live.plans import RulePlan
from core.signal.cleaning import Cleaner
from core.signal.filters import LONGEST_BRIDGE, RATE
from core.signal.heart import SPAN_SECONDS, Strip
from core.signal.sign_table import HEART_RATE, SIGNS
from core.signal.windowing import HOP_SECONDS, WINDOW_SECONDS, Windower
from core.status.coverage import IN_DOUBT
from core.status.history import SERIES, VALUE, History
from core.status.wording import episode_text
from monitor.storage.session_reader import StoredSession

SURE = 0.7  # the probability from which a reading counts as low or high
_WARM_SECONDS = 4.0  # before a stretch, for the filters to settle and the first window to be graded


class SessionReview:
    """Reads a session file into its history, log and totals, and cleans stretches of its EEG on request.

    The profile, its verdicts and the rules are those in force when the session ended. The history and the counts of
    low and high leave out the readings that were in doubt.
    """

    def __init__(self, session: Path | StoredSession) -> None:
        stored = session if isinstance(session, StoredSession) else StoredSession(session)
        self.stored = stored
        self.person = stored.about.person
        self.seconds = stored.seconds
        self.simulated = stored.layout.simulated
        self.day_clock = stored.day_clock()
        self.started = f"{self.day_clock.at(0):%Y-%m-%d %H:%M}"
        self.profile = stored.profile(last=True)
        self.channels = self.profile.extractor.channels if self.profile else stored.layout.channels
        verdicts = self.profile.verdicts if self.profile else {}
        self.verdicts: Mapping[str, Verdict] = without_validation(verdicts, stored.withdrawn())
        self.plans = stored.last_plans() or self._plans_in_hindsight()
        self.log: Sequence[Notice] = stored.log()
        self.gaps = stored.gaps()

        self.watch_log = stored.watch_log()
        self.coverage = self.watch_log.coverage(self.seconds, stored.resting_seconds())
        self.lane_verdicts = self._validated_at_any_time()

        self.history = History(log=AlertLog.of(stored.alerts()))
        # Counts of windows.
        self.grades: Counter[str] = Counter()
        self.faults: Counter[tuple[str, str]] = Counter()  # by channel and fault
        self.sides: Counter[tuple[str, str]] = Counter()  # by dimension and "low", "uncertain" or "high"
        self._read_events()
        courses = dict(zip(SERIES, self.history.values[:, :, VALUE].T, strict=True))
        self.measurable: Sequence[str] = [name for name in SIGNS if not np.isnan(courses[name]).all()]
        validated = [name for name, verdict in self.lane_verdicts.items() if verdict.validated]
        self.never_known: Sequence[str] = [name for name in validated if np.isnan(courses[name]).all()]

    def estimate_at(self, time: float) -> Estimate:
        """The estimate that was on the screen at a time. It has no readings if there was none."""
        latest = self.stored.estimate_until(time)
        is_current = latest is not None and time - latest.time <= self.stored.about.hop
        return latest if latest and is_current else Estimate(time, "poor", {})

    def episode_text(self, episode: Episode) -> str:
        """Say how an alert went, and what it has to do with EEG that may be another person's."""
        alert = episode.alert
        text = episode_text(episode)
        if alert.kind == "emotional" and self.watch_log.state_at(alert.time) == UNLIKE_PROFILE:
            return f"In doubt: the EEG was unlike the profile. {text}"
        if alert.rule == UNLIKE_PROFILE:
            return f"{text} The minute of signal before it is in doubt too."
        return text

    def eeg(self, start: float, stop: float) -> Trace:
        """The stored EEG of `channels` between two times, raw and cleaned, with NaN where there is no signal."""
        channels = self.channels
        cleaner = self.profile.extractor.cleaner if self.profile else Cleaner.unfitted(channels)
        blank = np.full((len(channels), round((stop - start) * RATE)), np.nan, np.float32)
        stretch = Trace(start, blank, blank.copy(), np.zeros(blank.shape, bool))
        front_end = FrontEnd(Windower(channels, WINDOW_SECONDS, HOP_SECONDS))
        tracer = Tracer(cleaner)
        for item in self._items_between(start - _WARM_SECONDS, stop):
            with suppress(InputError):  # a stretch from other channels stays blank
                for windows, filtered in front_end.take(item):
                    if trace := tracer.trace(front_end.windower, windows, filtered):
                        _paste(trace, stretch)
        meter = front_end.windower.heart
        strip = meter.strip() if meter else None
        return replace(stretch, heart=strip) if strip and strip.time > start - SPAN_SECONDS else stretch

    def heart_strips(self) -> Iterator[tuple[int, Strip]]:
        """The lead as each alert about the heart was raised, with that alert's number among all, from 1."""
        title = SIGNS[HEART_RATE].title.lower()
        for number, episode in enumerate(self.history.log.episodes, start=1):
            alert = episode.alert
            is_of_heart = (alert.kind == "sign" or alert.rule == SIGN_LOST) and title in alert.message.lower()
            if is_of_heart and (strip := self.eeg(max(0, alert.time - SPAN_SECONDS), alert.time).heart):
                yield number, strip

    def _items_between(self, start: float, stop: float) -> Iterator[Item]:
        """The stored signal between two times, with a gap for all that comes before it."""
        position = Position()
        latest_layout = None
        for block_start, layout, block in self.stored.signal(start, stop):
            first = max(0, math.floor((start - block_start) * layout.rate))
            end = math.ceil((stop - block_start) * layout.rate)
            lost = block_start + first / layout.rate - position.time
            items: list[Item] = [] if layout == latest_layout else [layout]
            if abs(lost) > 1 / RATE:
                items.append(Gap(NOW, lost, "", bridged=not items and 0 < lost <= LONGEST_BRIDGE))
            for item in (*items, Samples(block.values[first:end])):
                position.advance(item)
                yield item
            latest_layout = layout

    def _plans_in_hindsight(self) -> tuple[RulePlan, ...]:
        """Which rules could fire, for a session that did not store how they stood. Today's limits were not its own."""
        rules = self.stored.rules(last=True)
        return tuple(RulePlan(rule, rule.obstacle(self.verdicts)) for rule in rules)

    def _validated_at_any_time(self) -> Mapping[str, Verdict]:
        """The verdicts by which lanes are drawn: a dimension that lost its validation keeps the line that it earned."""
        means = self.stored.means()
        return {
            name: replace(verdict, validated=True) if name in means else verdict
            for name, verdict in self.verdicts.items()
        }

    def _read_events(self) -> None:
        """Fill the history and the counts, in one pass over the estimates."""
        timelines: list[Iterable[Event]] = [map(self._believed, self.stored.estimates()), self.gaps]
        for event in merge(*timelines, key=lambda event: event.time):
            self.history.add([event])
            if isinstance(event, Estimate):
                self._count(event)
        self.history.add(self.stored.markers())

    def _believed(self, estimate: Estimate) -> Estimate:
        """An estimate without readings that are in doubt, or that would pass for validated in a validated lane."""
        if self.watch_log.state_at(estimate.time) in IN_DOUBT:
            return replace(estimate, readings={})
        in_colour = [name for name, verdict in self.lane_verdicts.items() if verdict.validated]
        kept = {name: each for name, each in estimate.readings.items() if each.validated or name not in in_colour}
        return estimate if len(kept) == len(estimate.readings) else replace(estimate, readings=kept)

    def _count(self, estimate: Estimate) -> None:
        self.grades[estimate.quality] += 1
        self.faults.update(estimate.faults.items())
        for name, reading in estimate.readings.items():
            if reading.validated:
                self.sides[name, _side(reading.p_high)] += 1


def _side(p_high: float) -> str:
    """Call a reading high or low only if it is sure enough."""
    if p_high >= SURE:
        return "high"
    if 1 - p_high >= SURE:
        return "low"
    return "uncertain"


def _paste(trace: Trace, stretch: Trace) -> None:
    """Copy the part of a trace that falls within a longer stretch into that."""
    offset = round(trace.time * RATE) - round(stretch.time * RATE)
    columns = offset + np.arange(trace.samples.shape[1])
    inside = (columns >= 0) & (columns < stretch.samples.shape[1])
    stretch.samples[:, columns[inside]] = trace.samples[:, inside]
    stretch.raw[:, columns[inside]] = trace.raw[:, inside]
    stretch.interpolated[:, columns[inside]] = trace.interpolated[:, inside]
