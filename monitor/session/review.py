"""A stored session, made ready for review and reports."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Floats, Ints
from core.calibration.profile import Profile
from core.calibration.validation import Verdict, without_validation
from core.dimensions import DIMENSIONS
from core.errors import InputError
from core.live.alerts import AlertLog, Episode
from core.live.events import NOW, UNLIKE_PROFILE, Estimate, Gap, Marker, Notice, Remark, Trace
from core.live.front_end import FrontEnd, Tracer
from core.live.items import Item, Position, Samples
from core.live.plans import RulePlan
from core.signal.cleaning import Cleaner
from core.signal.filters import LONGEST_BRIDGE, RATE
from core.signal.heart import SPAN_SECONDS
from core.signal.sign_table import SIGNS
from core.signal.windowing import HOP_SECONDS, WINDOW_SECONDS, Windower
from core.status.coverage import IN_DOUBT, STANDBY, WATCHED, WatchLog
from core.status.history import HIGH_LIMIT, LEAST, LOW_LIMIT, LOWER, MOST, REST, SERIES, UPPER, VALUE, History, Spell
from core.status.stay import SLOT_SECONDS, Course
from core.status.wording import episode_text, standby_marker
from monitor.storage.home import identifier_of
from monitor.storage.session_reader import StoredSession
from monitor.storage.session_writer import add_to_session

_WARM_SECONDS = 4.0  # before a stretch, for the filters to settle and the first window to be graded
_SLACK = 1e-6  # seconds
_MOST_ROWS = 100_000  # that are drawn: 7 hours. Of more, every second or third will do, since they are smoothed.
_MOST_SLOW_ROWS = 6_000  # of those, whose limits and rests are read; they change slowly


def marks_of(stored: StoredSession) -> list[Marker]:
    """What staff have put on a session's timeline: their marks, and the standbys."""
    marks = [*(marker for marker in stored.markers() if marker.typed), *map(standby_marker, stored.standbys())]
    return sorted(marks, key=lambda mark: mark.time)


def course_of(stored: StoredSession, log: AlertLog, watch_log: WatchLog) -> Course:
    """What a session adds to its person's stay."""
    seconds = stored.seconds
    extremes = stored.extremes(SLOT_SECONDS, left_out=[*watch_log.spans(UNLIKE_PROFILE), *watch_log.spans(STANDBY)])
    in_alert = log.spans_about_the_person(seconds)
    return Course(stored.day_clock(), seconds, watch_log.spans(WATCHED), in_alert, marks_of(stored), extremes)


def stored_eeg(stored: StoredSession, profile: Profile | None, start: float, stop: float) -> Trace:
    """A session's EEG between two times, raw and cleaned as by this profile, with NaN where there is no signal."""
    channels = profile.extractor.channels if profile else stored.layout.channels
    cleaner = profile.extractor.cleaner if profile else Cleaner.unfitted(channels)
    blank = np.full((len(channels), round((stop - start) * RATE)), np.nan, np.float32)
    stretch = Trace(start, blank, blank.copy(), np.zeros(blank.shape, bool))
    front_end = FrontEnd(Windower(channels, WINDOW_SECONDS, HOP_SECONDS))
    tracer = Tracer(cleaner)
    for item in _items_between(stored, start - _WARM_SECONDS, stop):
        with suppress(InputError):  # a stretch from other channels stays blank
            for windows, filtered in front_end.take(item):
                if trace := tracer.trace(front_end.windower, windows, filtered):
                    _paste(trace, stretch)
    meter = front_end.windower.heart
    strip = meter.strip() if meter else None
    return replace(stretch, heart=strip) if strip and strip.time > start - SPAN_SECONDS else stretch


class SessionReview:
    """Reads a session file into its history, log and totals, and cleans stretches of its EEG on request.

    The profile, its verdicts and the rules are those in force when the session ended. The history leaves out the
    readings that were in doubt.
    """

    def __init__(self, session: Path | StoredSession) -> None:
        stored = session if isinstance(session, StoredSession) else StoredSession(session)
        self.stored = stored
        self.person = stored.about.person
        self.identifier = identifier_of(self.person)
        self.seconds = stored.seconds
        self.ending = stored.ending()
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
        self.history = History(log=stored.alert_log())
        self.history.add(sorted([*stored.markers(), *stored.standbys()], key=lambda event: event.time))
        self.lane_verdicts: Mapping[str, Verdict] = {}  # validated if the dimension was so at any time
        self._read_course()
        courses = dict(zip(SERIES, self.history.values[:, :, VALUE].T, strict=True))
        self.measurable: Sequence[str] = [name for name in SIGNS if not np.isnan(courses[name]).all()]
        validated = [name for name, verdict in self.lane_verdicts.items() if verdict.validated]
        self.never_known: Sequence[str] = [name for name in validated if np.isnan(courses[name]).all()]

    def chart(self, entry: Remark | Marker) -> None:
        """Add a remark or a mark to the session's file, with the present time of day. Raises InputError."""
        written = datetime.now().astimezone().isoformat(timespec="seconds")
        if isinstance(entry, Remark):
            remark = replace(entry, time=self.seconds, written=written)
            add_to_session(self.stored.path, remark)
            self.history.log.add_remark(remark)
        else:
            mark = replace(entry, written=written)
            add_to_session(self.stored.path, mark)
            self.history.add([mark])

    def estimate_at(self, time: float) -> Estimate:
        """The estimate that was on the screen at a time. It has no readings if there was none."""
        hop = self.stored.about.hop
        current = self.stored.estimates(start=time - hop, stop=time + _SLACK)
        return [Estimate(time, "poor", {}), *current][-1]

    def episode_text(self, episode: Episode) -> str:
        """Say how an alert went, and what it has to do with EEG that may be another person's."""
        alert = episode.alert
        text = episode_text(episode, self.day_clock)
        if alert.kind == "emotional" and self.watch_log.state_at(alert.time) == UNLIKE_PROFILE:
            return f"In doubt: the EEG was unlike the profile. {text}"
        if alert.rule == UNLIKE_PROFILE:
            return f"{text} The minute of signal before it is in doubt too."
        return text

    def eeg(self, start: float, stop: float) -> Trace:
        """The stored EEG of `channels` between two times."""
        return stored_eeg(self.stored, self.profile, start, stop)

    def _plans_in_hindsight(self) -> tuple[RulePlan, ...]:
        """Which rules could fire, for a session that did not store how they stood. Today's limits were not its own."""
        rules = self.stored.rules(last=True)
        return tuple(RulePlan(rule, rule.obstacle(self.verdicts)) for rule in rules)

    def _read_course(self) -> None:
        """Fill the history. Hours of estimates are read as columns, which is many times quicker than one by one."""
        stored = self.stored
        rated = stored.rated_dimensions()
        fields = [f"{name}_{field}" for name in rated for field in ("value", "lower", "upper", "validated")]
        cells = ["time", *SIGNS, *fields]
        step = int(self.seconds / stored.about.hop) // _MOST_ROWS + 1
        columns = dict(zip(cells, stored.estimate_columns(cells, step), strict=True))
        times = columns["time"]
        rows = self.history.make_table(times, step * stored.about.hop, self.gaps)
        values = self.history.values

        is_in_doubt = self.watch_log.are_in(IN_DOUBT, times)
        lane_verdicts = dict(self.verdicts)
        for name in rated:
            is_validated = columns[f"{name}_validated"] == 1
            if name in lane_verdicts and (is_validated & ~is_in_doubt).any():  # it keeps the line that it earned
                lane_verdicts[name] = replace(lane_verdicts[name], validated=True)
            is_in_colour = name in lane_verdicts and lane_verdicts[name].validated
            is_shown = ~is_in_doubt & (is_validated | (not is_in_colour))
            lane = values[:, SERIES.index(name)]
            for index, field in {VALUE: "value", LOWER: "lower", UPPER: "upper"}.items():
                lane[rows[is_shown], index] = columns[f"{name}_{field}"][is_shown]
        self.lane_verdicts = lane_verdicts
        for name in SIGNS:
            values[rows, SERIES.index(name), VALUE] = columns[name]
        values[:, :, LEAST] = values[:, :, MOST] = values[:, :, VALUE]

        self._read_rests_and_limits(rows, step)
        self.history.spells = list(self._spells())

    def _read_rests_and_limits(self, rows: Ints, estimates_a_row: int) -> None:
        step = len(rows) // _MOST_SLOW_ROWS + 1
        cells = [*(f"{name}_at_rest" for name in SIGNS), "limits"]
        numbers = [_slow_numbers(*row) for row in self.stored.estimate_rows(cells, step=step * estimates_a_row)]
        table: Floats = np.array(numbers, float).reshape(-1, len(SERIES), 3)[np.arange(len(rows)) // step]
        values = self.history.values
        values[rows, len(DIMENSIONS) :, REST] = table[:, len(DIMENSIONS) :, 0]
        values[rows, :, LOW_LIMIT : HIGH_LIMIT + 1] = table[:, :, 1:]

    def _spells(self) -> Iterator[Spell]:
        longest_step = 2 * self.stored.about.hop - _SLACK
        spell = None
        for time, activity in self.stored.activities():
            if spell and spell.activity == activity and time - spell.end < longest_step:
                spell.end = time
            else:
                spell = Spell(activity, time, time)
                yield spell


def _slow_numbers(*cells: Any) -> list[float | None]:
    """The rest, the low limit and the high limit of each series, from the signs' rests and the limits in JSON."""
    *rests, limits = cells
    by_name = json.loads(limits or "{}")
    numbers: list[float | None] = []
    for name, rest in zip(SERIES, [None] * len(DIMENSIONS) + rests, strict=True):
        sides = by_name.get(name, {})
        numbers += rest, sides.get("low"), sides.get("high")
    return numbers


def _items_between(stored: StoredSession, start: float, stop: float) -> Iterator[Item]:
    """The stored signal between two times, with a gap for all that comes before it."""
    position = Position()
    latest_layout = None
    for block_start, layout, block in stored.signal(start, stop):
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


def _paste(trace: Trace, stretch: Trace) -> None:
    """Copy the part of a trace that falls within a longer stretch into that."""
    offset = round(trace.time * RATE) - round(stretch.time * RATE)
    columns = offset + np.arange(trace.samples.shape[1])
    inside = (columns >= 0) & (columns < stretch.samples.shape[1])
    stretch.samples[:, columns[inside]] = trace.samples[:, inside]
    stretch.raw[:, columns[inside]] = trace.raw[:, inside]
    stretch.interpolated[:, columns[inside]] = trace.interpolated[:, inside]
