"""Trials from the markers by which another program runs a calibration.

`trial/start` and `trial/end` frame a trial, and `rest/start` and `rest/end` a baseline. `rating/arousal/7` belongs to
the trial before it.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from core.calibration.profile import Trial
from core.dimensions import DIMENSIONS
from core.errors import InputError, listed
from core.live.events import Marker
from core.status.wording import clock
from monitor.storage.trials_table import Row, read_ratings

# Some formats put a kind before a marker's text, as in `Comment/trial/start`.
_EDGE = re.compile(r"(?:.*/)?(trial|rest)/(start|end)")
_RATING = re.compile(r"(?:.*/)?rating/([^/]*)/(.*)")


@dataclass
class _Stretch:
    kind: str
    start: float
    end: float | None = None
    ratings: dict[str, float] = field(default_factory=dict)


def marked_rows(markers: Iterable[Marker], file: Path, subject: str = "") -> list[Row]:
    """The rated trials and the baselines that a recording's markers name, as the rows of a table would.

    A trial without a rating is passed over. Raises InputError for markers that contradict each other.
    """
    stretches: list[_Stretch] = []
    for marker in sorted(markers, key=lambda marker: marker.time):
        text = "".join(marker.text.lower().split())
        place = f'{file}, the marker "{marker.text}" at {clock(marker.time)}'
        if edge := _EDGE.fullmatch(text):
            _add_edge(stretches, edge[1], edge[2], marker.time, place)
        elif rating := _RATING.fullmatch(text):
            _add_rating(stretches, rating[1], rating[2], place)

    rows = []
    for stretch in stretches:
        name = f"{stretch.kind} at {clock(stretch.start)}"
        if stretch.end is None and stretch.ratings:
            raise InputError(f"{file}: the {name} is rated, but has no trial/end marker.")
        if stretch.end is not None and (stretch.ratings or stretch.kind == "rest"):
            trial = Trial(name, stretch.ratings, subject, is_baseline=stretch.kind == "rest")
            rows.append(Row(trial, file, stretch.start, stretch.end - stretch.start, f"{file}, the {name}"))
    return rows


def _add_edge(stretches: list[_Stretch], kind: str, edge: str, time: float, place: str) -> None:
    if edge == "start":
        stretches.append(_Stretch(kind, time))
        return
    latest = next((stretch for stretch in reversed(stretches) if stretch.kind == kind), None)
    if latest is None or latest.end is not None or time <= latest.start:
        raise InputError(f"{place}: no {kind}/start comes before it. List the trials in a table instead.")
    latest.end = time


def _add_rating(stretches: list[_Stretch], dimension: str, value: str, place: str) -> None:
    if dimension not in DIMENSIONS:
        raise InputError(f"{place}: the dimension must be one of {listed(DIMENSIONS)}.")
    latest = next((stretch for stretch in reversed(stretches) if stretch.kind == "trial"), None)
    if latest is None:
        raise InputError(f"{place}: no trial/start comes before it. List the trials in a table instead.")
    latest.ratings |= read_ratings({dimension: value}, place)
