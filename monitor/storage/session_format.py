"""The session file's tables, and how items and events become rows and back.

A session is an SQLite database. `inputs` holds what the monitor received and what was done, in order, which is enough
to replay it. `estimates`, `alerts`, `outlooks` and `log` hold what the monitor made of that. `addenda` holds the
remarks and marks that were added in review. A session of an earlier format gets that table with the first of them.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from core.dimensions import DIMENSIONS
from core.live.alerts import WITHDRAWN_NOTE
from core.live.events import NOW, Alert, Estimate, Gap, Marker, Notice, Reading, Remark, Standby, Tick, TimeOfDay
from core.live.items import (
    Acknowledge,
    CancelBaseline,
    Fault,
    FeltAtRest,
    Item,
    KeepEarlierRest,
    LaterVisit,
    Layout,
    ProfileChecked,
    SamePerson,
    Samples,
    TakeBaseline,
    UseProfile,
    UseRules,
    UsualRest,
)
from core.live.outlook import Outlook
from core.live.plans import RulePlan
from core.live.rules import Limit, Rule
from core.signal.heart import find_lead
from core.signal.sign_table import HEART_RATE, SIGNS
from monitor.storage.profile_file import profile_bytes, profile_from

VERSION = 4
APPLICATION_ID = int.from_bytes(b"EEGm")  # tells a session from any other SQLite file
READING_FIELDS = ("value", "p_high", "p_window", "validated", "lower", "upper")
_EEG_SIGNS = [name for name, sign in SIGNS.items() if sign.is_of_eeg]
EEG_SIGN_COLUMNS = (*_EEG_SIGNS, *(f"{name}_at_rest" for name in _EEG_SIGNS))  # format 1 lacks these
HEART_COLUMNS = HEART_RATE, f"{HEART_RATE}_at_rest"  # formats 1 and 2 lack these
SIGN_COLUMNS = *EEG_SIGN_COLUMNS, *HEART_COLUMNS
ESTIMATE_COLUMNS = (
    "time",
    "quality",
    "outside",
    "faults",
    *(f"{name}_{field}" for name in DIMENSIONS for field in READING_FIELDS),
    *SIGN_COLUMNS,
)
ALERT_COLUMNS = (
    "time",
    "rule",
    "kind",
    "priority",
    "state",
    "message",
    "note",
    "reminder",
    "withdrawn",
    "place",
    "operator",
    "unseen",
    "late",
)
ACTIVITY_COLUMNS = "activity", "hidden"
END = "end"  # the kind of the last input of a session that was stopped in order; formats 1 and 2 have none
COLUMNS = {  # by table, without any `id`
    "about": ("key", "value"),
    "inputs": ("time", "kind", "detail", "data"),
    "estimates": (*ESTIMATE_COLUMNS, "n_active_rules", "limits", *ACTIVITY_COLUMNS),  # the last three from format 4
    "alerts": ALERT_COLUMNS,
    "log": ("time", "text"),
    "outlooks": ("time", "rule", "inactive", "detection", "false_per_hour", "detail"),  # from format 3 on
    "addenda": ("time", "kind", "detail"),
}
LATER_TABLES = "outlooks", "addenda"  # that a session may lack
ADDENDA_SCHEMA = "CREATE TABLE IF NOT EXISTS addenda (time REAL, kind TEXT, detail TEXT)"
SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE about (key TEXT PRIMARY KEY, value TEXT);
CREATE TABLE inputs (id INTEGER PRIMARY KEY, time REAL, kind TEXT, detail TEXT, data BLOB);
CREATE INDEX inputs_by_kind ON inputs (kind, time);
CREATE TABLE estimates ({", ".join(COLUMNS["estimates"])});
CREATE TABLE alerts ({", ".join(ALERT_COLUMNS)});
CREATE TABLE log (time REAL, text TEXT);
CREATE TABLE outlooks ({", ".join(COLUMNS["outlooks"])});
{ADDENDA_SCHEMA};
CREATE VIEW gaps AS SELECT time, json_extract(detail, '$.seconds') AS seconds, json_extract(detail, '$.cause') AS cause
    FROM inputs WHERE kind = 'gap';
CREATE VIEW markers AS SELECT json_extract(detail, '$.time') AS time, json_extract(detail, '$.text') AS text
    FROM inputs WHERE kind = 'marker';
COMMIT;
"""
_ITEM_TYPES: dict[str, type] = {  # by the `kind` of a row of `inputs`
    "layout": Layout,
    "samples": Samples,
    "gap": Gap,
    "waiting": Tick,
    "clock": TimeOfDay,
    "marker": Marker,
    "trouble": Fault,
    "baseline": TakeBaseline,
    "no baseline": CancelBaseline,
    "earlier rest": KeepEarlierRest,
    "felt at rest": FeltAtRest,
    "usual rest": UsualRest,
    "acknowledge": Acknowledge,
    "remark": Remark,
    "standby": Standby,
    "note": Notice,
    "rules": UseRules,
    "profile": UseProfile,
    "check": ProfileChecked,
    "later visit": LaterVisit,
    "same person": SamePerson,
}
_TIMED_BY_ROW = Gap, Tick, Notice, Remark, Standby  # their time is that of their row, and is not in their detail
_KINDS = {item_type: kind for kind, item_type in _ITEM_TYPES.items()}


@dataclass(frozen=True)
class About:
    """When, of whom and with what timing a session was recorded. Each field is a row of the table `about`."""

    started: str  # ISO 8601, with the offset from UTC
    person: str
    hop: float  # seconds between estimates
    baseline: float  # seconds of rest at the start, or 0


def input_row(time: float, item: Item) -> tuple[float, str, str, bytes | None]:
    """An item as a row of `inputs`, without the id: its time, kind, detail in JSON, and binary data if it has any."""
    if isinstance(item, Samples):
        little_endian = item.values.dtype.newbyteorder("<")
        values = item.values.astype(little_endian, copy=False)
        detail = json.dumps({"dtype": values.dtype.name, "shape": values.shape})
        return time, "samples", detail, values.tobytes()
    if isinstance(item, UseProfile):
        return time, "profile", "{}", profile_bytes(item.profile)
    fields = asdict(item)
    if isinstance(item, _TIMED_BY_ROW):
        del fields["time"]
    return time, _KINDS[type(item)], json.dumps(fields), None


def input_item(kind: str, detail: str, data: bytes | None, origin: object) -> Item:
    """The item that a row of `inputs` holds. `origin` names the session, should its profile be damaged."""
    fields = json.loads(detail)
    if kind == "samples":
        little_endian = np.dtype(fields["dtype"]).newbyteorder("<")
        values = np.frombuffer(data or b"", little_endian)
        return Samples(values.reshape(fields["shape"]))  # (n_samples, n_columns)
    if kind == "profile":
        return UseProfile(profile_from(data or b"", f"The profile in {origin}"))
    if kind == "rules":
        return UseRules(tuple(Rule(**rule) for rule in fields["rules"]))
    if kind == "layout" and "heart" not in fields:  # formats 1 and 2 kept the lead, but did not name it
        others = [label if label in fields.get("ignored", {}) else "" for label in fields["labels"]]
        fields["heart"] = find_lead(others, [fields.get("ignored", {}).get(label, "") for label in others])
    if _ITEM_TYPES[kind] in _TIMED_BY_ROW:
        fields["time"] = NOW
    # JSON has made lists of the tuples.
    arguments = {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}
    item: Item = _ITEM_TYPES[kind](**arguments)
    return item


def estimate_row(estimate: Estimate) -> tuple[Any, ...]:
    """An estimate as a row of `ESTIMATE_COLUMNS`. What is not known is None."""
    readings = (getattr(estimate.readings.get(name), field, None) for name in DIMENSIONS for field in READING_FIELDS)
    by_column = {**(estimate.signs or {}), **{f"{name}_at_rest": rest for name, rest in estimate.signs_at_rest.items()}}
    signs = map(by_column.get, SIGN_COLUMNS)
    return estimate.time, estimate.quality, estimate.outside, json.dumps(estimate.faults), *readings, *signs


def row_estimate(row: tuple[Any, ...]) -> Estimate:
    """The estimate that a row of `ESTIMATE_COLUMNS`, `limits` and `ACTIVITY_COLUMNS` holds."""
    time, quality, outside, faults, *cells, limits, activity, hidden = row
    n_fields = len(READING_FIELDS)
    readings = {}
    for index, name in enumerate(DIMENSIONS):
        first = index * n_fields
        value, p_high, p_window, validated, lower, upper = cells[first : first + n_fields]
        if value is not None:
            readings[name] = Reading(value, p_high, p_window, bool(validated), lower, upper)
    signs, rest = row_signs(cells[len(DIMENSIONS) * n_fields :])
    limits = json.loads(limits) if limits else {}
    return Estimate(
        time,
        quality,
        readings,
        json.loads(faults),
        bool(outside),
        {},
        signs or None,
        rest,
        limits,
        activity=activity,
        hidden=bool(hidden),
    )


def row_signs(cells: Sequence[float | None]) -> tuple[dict[str, float], dict[str, float]]:
    """The signs, and those at rest, that the cells of `SIGN_COLUMNS` hold."""
    known = {column: value for column, value in zip(SIGN_COLUMNS, cells, strict=True) if value is not None}
    signs = {name: known[name] for name in SIGNS if name in known}
    return signs, {name: known[f"{name}_at_rest"] for name in SIGNS if f"{name}_at_rest" in known}


def outlook_row(time: float, plan: RulePlan) -> tuple[Any, ...]:
    """How a rule stood from this time on, as a row of `outlooks`. Its `detail` has the limits and the ranges."""
    outlook = plan.outlook
    figures = (outlook.detection, outlook.false_per_hour) if outlook else (None, None)
    ranges = (outlook.detection_range, outlook.false_range) if outlook else ()
    detail = {"limits": {name: asdict(limit) for name, limit in plan.limits.items()}, "ranges": ranges}
    return time, plan.rule.name, plan.obstacle, *figures, json.dumps(detail)


def row_plan(row: tuple[Any, ...], rule: Rule) -> RulePlan:
    """How this rule stood, by its row of `outlooks`. Format 3 has no `detail`."""
    _, _, obstacle, detection, false_per_hour, *later = row
    detail = json.loads(later[0]) if later else {"limits": {}, "ranges": ()}
    ranges = [tuple(each) for each in detail["ranges"]]
    outlook = None if detection is None else Outlook(detection, false_per_hour, *ranges)
    return RulePlan(rule, obstacle, outlook, {name: Limit(**limit) for name, limit in detail["limits"].items()})


def alert_row(alert: Alert) -> tuple[Any, ...]:
    """An alert as a row of `ALERT_COLUMNS`."""
    return tuple(getattr(alert, column) for column in ALERT_COLUMNS)


def row_alert(row: tuple[Any, ...]) -> Alert:
    """The alert that a row of `ALERT_COLUMNS` holds. Format 1 ends at `reminder`, and format 2 at `place`."""
    time, rule, kind, priority, state, message, note, reminder, *later = row
    withdrawn, place = later[:2] or (state == "cleared" and note == WITHDRAWN_NOTE, "")
    operator, unseen, late = later[2:] or ("", False, False)
    return Alert(
        time,
        rule,
        kind,
        priority,
        state,
        message,
        note,
        bool(reminder),
        bool(withdrawn),
        place,
        operator,
        bool(unseen),
        bool(late),
    )
