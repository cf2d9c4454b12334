"""Trials from the markers by which another program runs a calibration.

`trial/start` and `trial/end` frame a trial, and `rest/start` and `rest/end` a baseline. `rating/arousal/7` belongs to
the trial before it.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from core.calibration.profile import Trial
from core.dimensions import DIMENSIONS
from core.errors import InputError, listed
from core.live.events import Marker
from core.status.wording import clock
from monitor.storage.ratings import RatingsReader
from monitor.storage.trials_table import Row

# Some formats put a kind before a marker's text, as in `Comment/trial/start`.
_EDGE = re.compile(r"(?:.*/)?(trial|rest)/(start|end)")
_RATING = re.compile(r"(?:.*/)?rating/([^/]*)/(.*)")
_REPEAT_SECONDS = 0.5  # a marker that comes again within this time is being sent on every frame
_LATE_RATING_SECONDS = 0.5  # into a trial, for which a rating may still be the last one's, sent on another stream


@dataclass
class _Stretch:
    kind: str
    start: float
    end: float | None = None
    ratings: dict[str, float] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"{self.kind} at {clock(self.start)}"


def marked_rows(markers: Iterable[Marker], file: Path, reader: RatingsReader, subject: str = "") -> list[Row]:
    """The rated trials and the baselines that a recording's markers name, as the rows of a table would.

    The `reader` is told of those that are left out. Raises InputError for markers that contradict each other.
    """
    stretches: list[_Stretch] = []
    last_times: dict[str, float] = {}  # of each start and end
    for marker in sorted(markers, key=lambda marker: marker.time):
        text = "".join(marker.text.lower().split())
        place = f'{file}, the marker "{marker.text}" at {clock(marker.time)}'
        if edge := _EDGE.fullmatch(text):
            if marker.time - last_times.get(text, -math.inf) < _REPEAT_SECONDS:
                reader.notes.append(f"{edge[1]}/{edge[2]} is sent several times in a row. The first of each is taken.")
            else:
                _add_edge(stretches, edge[1], edge[2], marker.time, place)
            last_times[text] = marker.time
        elif rating := _RATING.fullmatch(text):
            _add_rating(stretches, rating[1], rating[2], marker.time, place, reader)

    rows = []
    for stretch in stretches:
        is_rest = stretch.kind == "rest"
        if stretch.end is None:
            reader.leave_out(stretch.name, f"having no {stretch.kind}/end after its {stretch.kind}/start", not is_rest)
        elif stretch.ratings or is_rest:
            trial = Trial(stretch.name, stretch.ratings, subject, is_baseline=is_rest)
            rows.append(Row(trial, file, stretch.start, stretch.end - stretch.start, f"{file}, the {stretch.name}"))
        else:
            reader.leave_out(stretch.name, "having no rating")
    return rows


def _add_edge(stretches: list[_Stretch], kind: str, edge: str, time: float, place: str) -> None:
    if edge == "start":
        stretches.append(_Stretch(kind, time))
        return
    # Where one trial ends as the next begins, the two markers may come in either order.
    earlier = (stretch for stretch in reversed(stretches) if stretch.kind == kind and stretch.start < time)
    latest = next(earlier, None)
    if latest is None or latest.end is not None:
        raise InputError(f"{place}: no {kind}/start comes before it. List the trials in a table instead.")
    latest.end = time


def _add_rating(
    stretches: list[_Stretch], dimension: str, value: str, time: float, place: str, reader: RatingsReader
) -> None:
    if dimension not in DIMENSIONS:
        raise InputError(f"{place}: the dimension must be one of {listed(DIMENSIONS)}.")
    trials = [stretch for stretch in stretches if stretch.kind == "trial"]
    if not trials:
        raise InputError(f"{place}: no trial/start comes before it. List the trials in a table instead.")
    rated = trials[-1]
    has_just_begun = rated.end is None and time - rated.start < _LATE_RATING_SECONDS
    if has_just_begun and len(trials) > 1 and dimension not in trials[-2].ratings:
        rated = trials[-2]
    ratings = reader.ratings({dimension: value}, place)
    if ratings and rated.ratings.get(dimension, ratings[dimension]) != ratings[dimension]:
        reader.notes.append(f"The {rated.name} has several ratings of {dimension}. The last is taken.")
    rated.ratings |= ratings
