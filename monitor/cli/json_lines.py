"""The lines that --json prints for other programs. Fields may be added, and never removed or renamed."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from core.dimensions import DIMENSIONS
from core.live.events import (
    Alert,
    Connected,
    Estimate,
    Event,
    Gap,
    Marker,
    Notice,
    Reading,
    Remark,
    Resting,
    Setup,
    Standby,
    TimeOfDay,
)
from core.signal.sign_table import SIGNS
from core.status.clocks import DayClock

if TYPE_CHECKING:
    from core.calibration.profile import Profile
    from core.live.plans import RulePlan

# The "type" of each event whose line is just its fields.
_PLAIN_EVENTS = {
    Alert: "alert",
    Remark: "remark",
    Standby: "standby",
    Resting: "baseline",
    Gap: "gap",
    Marker: "marker",
    Notice: "notice",
    Connected: "source",
}


def _reading(reading: Reading | None) -> dict[str, Any] | None:
    if reading is None:
        return None
    return {
        "value": round(reading.value, 2),
        "p_high": round(reading.p_high, 4),
        "p_window": round(reading.p_window, 6),
        "validated": reading.validated,
        "lower": round(reading.lower, 2),
        "upper": round(reading.upper, 2),
    }


def _signs(signs: Mapping[str, float] | None) -> dict[str, float | None] | None:
    if not signs:
        return None
    return {name: round(signs[name], 3) if name in signs else None for name in SIGNS}


def outlook_fields(plans: Sequence[RulePlan]) -> dict[str, dict[str, Any]]:
    """The `outlook` of a line: the figures of each rule that has any, by its name."""
    return {plan.rule.name: asdict(plan.outlook) for plan in plans if plan.outlook}


def event_record(event: Event) -> dict[str, Any] | None:
    """The fields of an event's line, or None for a kind of event that has no line."""
    time = round(event.time, 4)
    match event:
        case Estimate():
            readings = {name: _reading(event.readings.get(name)) for name in DIMENSIONS}
            return {
                "type": "estimate",
                "time": time,
                "quality": event.quality,
                **readings,
                "outside": event.outside,
                "faults": event.faults,
                "signs": _signs(event.signs),
                "signs_at_rest": _signs(event.signs_at_rest),
                "limits": event.limits,
                "activity": event.activity,
                "hidden": event.hidden,
                **({} if event.lsl_time is None else {"lsl_time": event.lsl_time}),
            }
        case Setup():
            return {
                "type": "setup",
                "time": time,
                "channels": event.channels,
                "active_rules": [plan.rule.name for plan in event.plans if not plan.obstacle],
                "inactive_rules": event.inactive,
                "outlook": outlook_fields(event.plans),
                "asks_who": event.asks_who,
                "asks_rest": event.asks_rest,
            }
    if type(event) not in _PLAIN_EVENTS:
        return None
    return {"type": _PLAIN_EVENTS[type(event)], **asdict(event), "time": time}


def calibration_record(profile: Profile) -> dict[str, Any]:
    """The fields of the `calibration` line: what a profile was made from, and each dimension's verdict."""
    from core.calibration.additions import additions
    from core.calibration.protocol import advice
    from core.live.plans import built_in_plans

    extractor = profile.extractor
    return {
        "type": "calibration",
        "dimensions": {name: asdict(model.verdict) for name, model in profile.models.items()},
        "controls": {name: model.controls for name, model in profile.models.items()},
        "everyday": [each.name for each in profile.everyday],
        "outlook": outlook_fields(built_in_plans(profile)),
        "encoder": extractor.encoder,
        "decoder": profile.decoder,
        "window": extractor.window,
        "channels": extractor.channels,
        "trials": len(profile.trials),
        "windows": len(profile.vectors),
        "eye_components": len(extractor.cleaner.eye_filters),
        "reconstruction": extractor.encoding.reconstruction,
        "cross_person": profile.is_cross_person,
        "simulated": profile.simulated,
        "warnings": profile.warnings,
        "advice": advice(profile.verdicts),
        "additions": [asdict(addition) for addition in additions(profile)],
    }


def print_records(records: Iterable[Mapping[str, Any] | None]) -> None:
    """Print each record as a line, skipping any None, and flush so that a reading program has them at once."""
    if lines := [json.dumps(record) + "\n" for record in records if record]:
        sys.stdout.writelines(lines)  # unbuffered, one long write would lose its end to a signal
        sys.stdout.flush()


class EventPrinter:
    """A session's listener that prints the line of every event that has one, with its time of day if known."""

    def __init__(self, day_clock: DayClock | None = None) -> None:
        self._day_clock = day_clock or DayClock()

    def __call__(self, events: Sequence[Event]) -> None:
        """Print the lines of these events."""
        print_records(map(self._record, events))

    def _record(self, event: Event) -> dict[str, Any] | None:
        if isinstance(event, TimeOfDay):
            self._day_clock.add(event)
        record = event_record(event)
        if record and (stamp := self._day_clock.stamp(event.time)):
            record["time_of_day"] = stamp
        return record
