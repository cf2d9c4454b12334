"""Taking each item of a session to where it is handled, and keeping the session's time.

Every way of monitoring goes through a `Router`: a live session, a replay, `Monitor.push` and the demo's beds.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

from core.live.alerts import AlertLog, Finding
from core.live.events import Estimate, Event, Gap, Jump, Marker, Notice, Remark, Standby, Tick, TimeOfDay
from core.live.items import Acknowledge, Fault, Item, Layout, Position, Samples
from core.live.pipeline import Analysis, Pipeline, Result

# The items that need no analysis.
Direct: TypeAlias = Fault | Acknowledge | Remark | Standby | Marker | TimeOfDay | Notice


class Router:
    """Turns a source's items and the user's actions into events, through the pipeline and the log of alerts.

    `take` does it all. A session with threads calls its two halves: `analyse` may be slow or fail, and `record` is
    quick, so that under a lock it can raise an alert while analysis hangs.
    """

    def __init__(self, analysis: Analysis, traces: bool = False) -> None:
        self.alerts = AlertLog()
        self.pipeline: Pipeline | None = None  # made when the first Layout comes
        self.position = Position()
        self.waited = 0.0  # seconds beyond the position, for which no signal has come
        self._analysis = analysis
        self._wants_traces = traces
        self._standby_until = math.inf

    @property
    def time(self) -> float:
        """Seconds since the first sample, gaps and the present silence included."""
        return self.position.time + self.waited

    def take(self, item: Item) -> list[Event]:
        """Handle the next item, and return its events. Raises InputError if the first layout does not fit."""
        return self.record(item, self.analyse(item))

    def analyse(self, item: Item) -> list[Result]:
        """Give an item to the pipeline."""
        if self.pipeline is None and isinstance(item, Layout):
            self.pipeline = Pipeline(self._analysis, item, self._wants_traces)
            return self.pipeline.opening
        if self.pipeline is None:
            return []
        results = self.pipeline.take(item)
        if self.waited and not isinstance(item, Samples | Gap | Jump):  # the pipeline's time stands still meanwhile
            return [replace(result, time=self.time) for result in results]
        return results

    def resume(self) -> None:
        """Let the pipeline go on after an item that it failed on, once that has been recorded."""
        if self.pipeline:
            self.pipeline.resume(self.position.time)

    def record(self, item: Item, results: Sequence[Result] = ()) -> list[Event]:
        """Move past an item, and return its events, with the alerts that its findings raise and any reminders."""
        if isinstance(item, Direct):
            return self._enter(item)
        before = self.time
        self.position.advance(item)
        if isinstance(item, Tick):
            self.waited = item.seconds
            results = [replace(item, time=self.time)]
        elif isinstance(item, Samples | Gap | Jump):
            self.waited = 0
        events: list[Event] = []
        if isinstance(item, Jump):
            events += self._change_standby(Standby(before))
            self.alerts.jump(before, item.time)

        now = self.time
        for result in results:
            events += self._due(min(result.time, now))
            if isinstance(result, Finding):
                events += self.alerts.decide(result)
            elif self.alerts.is_suspended and isinstance(result, Estimate):
                events.append(replace(result, readings={}, placements={}, levels={}, outside=False))
            else:
                events.append(result)
        return [*events, *self._due(now)]

    def _due(self, time: float) -> list[Event]:
        """What has come with the passing of time alone: reminders, and the end of standby."""
        events: list[Event] = [*self.alerts.remind(time)] if self.alerts.up else []
        if self._standby_until <= time:
            events += self._change_standby(Standby(self._standby_until))
        return events

    def _change_standby(self, standby: Standby) -> list[Event]:
        if standby.reason:
            self._standby_until = standby.time + standby.seconds
            return [standby, *self.alerts.suspend(standby.time)]
        self._standby_until = math.inf
        return [standby, *self.alerts.resume(standby.time)] if self.alerts.is_suspended else []

    def _enter(self, item: Direct) -> list[Event]:
        time = self.time
        match item:
            case Fault():
                return [*self.alerts.decide(Finding(time, item.rule, item.message, renews=True))]
            case Acknowledge():
                changes = self.alerts.acknowledge(time, item)
                return [*changes] or _stray_note(time, item)
            case Remark():
                remark = replace(item, time=time)
                return [remark] if self.alerts.add_remark(remark) else _stray_note(time, item)
            case Standby():
                return self._change_standby(replace(item, time=time))
            case Notice():
                return [replace(item, time=time)]
        return [item]


def _stray_note(time: float, item: Acknowledge | Remark) -> list[Event]:
    """Keep a note whose alert has gone meanwhile."""
    return [Notice(time, f"Note on {item.rule}: {item.note}")] if item.note else []
