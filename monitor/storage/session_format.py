"""The session file's tables, and how items and events become rows and back."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from core.dimensions import DIMENSIONS
from core.live.events import Alert, Estimate, Marker, Reading
from core.live.items import (
    Acknowledge,
    Dropout,
    Item,
    Layout,
    Note,
    Samples,
    TakeBaseline,
    Trouble,
    UseProfile,
    UseRules,
)
from core.live.rules import Rule
from monitor.storage.profile_file import profile_bytes, profile_from

VERSION = 1
APPLICATION_ID = int.from_bytes(b"EEGm")
READING_FIELDS = ("value", "p_high", "p_window", "validated", "lower", "upper")
ESTIMATE_COLUMNS = (
    "time",
    "quality",
    "outside",
    "faults",
    *(f"{name}_{field}" for name in DIMENSIONS for field in READING_FIELDS),
)
ALERT_COLUMNS = ("time", "rule", "kind", "priority", "state", "message", "note", "reminder")
SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE about (key TEXT PRIMARY KEY, value TEXT);
CREATE TABLE inputs (id INTEGER PRIMARY KEY, time REAL, kind TEXT, detail TEXT, data BLOB);
CREATE INDEX inputs_by_kind ON inputs (kind, time);
CREATE TABLE estimates ({", ".join(ESTIMATE_COLUMNS)});
CREATE TABLE alerts ({", ".join(ALERT_COLUMNS)});
CREATE TABLE log (time REAL, text TEXT);
CREATE VIEW gaps AS SELECT time, json_extract(detail, '$.seconds') AS seconds, json_extract(detail, '$.cause') AS cause
    FROM inputs WHERE kind = 'gap';
CREATE VIEW markers AS SELECT json_extract(detail, '$.time') AS time, json_extract(detail, '$.text') AS text
    FROM inputs WHERE kind = 'marker';
COMMIT;
"""
_KINDS: dict[str, type] = {
    "layout": Layout,
    "samples": Samples,
    "gap": Dropout,
    "marker": Marker,
    "trouble": Trouble,
    "baseline": TakeBaseline,
    "acknowledge": Acknowledge,
    "note": Note,
    "rules": UseRules,
    "profile": UseProfile,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


@dataclass(frozen=True)
class About:
    started: str  # ISO 8601, with the offset from UTC
    person: str
    hop: float
    baseline: float


def input_row(time: float, item: Item) -> tuple[float, str, str, bytes | None]:
    if isinstance(item, Samples):
        values = item.values.astype(item.values.dtype.newbyteorder("<"), copy=False)
        return time, "samples", json.dumps({"dtype": values.dtype.name, "shape": values.shape}), values.tobytes()
    if isinstance(item, UseProfile):
        return time, "profile", "{}", profile_bytes(item.profile)
    return time, _NAMES[type(item)], json.dumps(asdict(item)), None


def input_item(kind: str, detail: str, data: bytes | None, origin: object) -> Item:
    fields = json.loads(detail)
    if kind == "samples":
        return Samples(np.frombuffer(data or b"", np.dtype(fields["dtype"]).newbyteorder("<")).reshape(fields["shape"]))
    if kind == "profile":
        return UseProfile(profile_from(data or b"", f"The profile in {origin}"))
    if kind == "rules":
        return UseRules(tuple(Rule(**rule) for rule in fields["rules"]))
    item: Item = _KINDS[kind](
        **{key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}
    )
    return item


def estimate_row(estimate: Estimate) -> tuple[Any, ...]:
    readings = (getattr(estimate.readings.get(name), field, None) for name in DIMENSIONS for field in READING_FIELDS)
    return estimate.time, estimate.quality, estimate.outside, json.dumps(estimate.faults), *readings


def row_estimate(row: tuple[Any, ...]) -> Estimate:
    readings = {}
    for index, name in enumerate(DIMENSIONS):
        value, p_high, p_window, validated, lower, upper = row[4 + index * len(READING_FIELDS) :][: len(READING_FIELDS)]
        if value is not None:
            readings[name] = Reading(value, p_high, p_window, bool(validated), lower, upper)
    return Estimate(row[0], row[1], readings, json.loads(row[3]), bool(row[2]))


def alert_row(alert: Alert) -> tuple[Any, ...]:
    return tuple(getattr(alert, column) for column in ALERT_COLUMNS)


def row_alert(row: tuple[Any, ...]) -> Alert:
    time, rule, kind, priority, state, message, note, reminder = row
    return Alert(time, rule, kind, priority, state, message, note, bool(reminder))
