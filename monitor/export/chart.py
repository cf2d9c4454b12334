"""The chart of a session's report: its lanes over time, with the alerts and markers across them."""

import io
import logging
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.ticker import FuncFormatter, MultipleLocator
from matplotlib.transforms import offset_copy

from core.arrays import Floats
from core.dimensions import DIMENSIONS, HIGHEST, LOWEST, MIDDLE
from core.signal.filters import RATE
from core.signal.heart import SPAN_SECONDS
from core.signal.sign_table import SIGNS
from core.status.coverage import WATCHED
from core.status.history import (
    HIGH_LIMIT,
    LOW_LIMIT,
    LOWER,
    SERIES,
    UPPER,
    VALUE,
    History,
    SignScale,
    beyond_limit,
    choose_lanes,
    latest_rest,
)
from core.status.wording import clock, tick_seconds, title
from monitor.session.review import SessionReview

USUAL_FAMILY = "DejaVu Sans"

_COLOURS = dict(zip(DIMENSIONS, ("#c4571a", "#1d7f43", "#5b43c0", "#b83379"), strict=True))
_SIGN_COLOUR = "#39628f"
_LIMIT_COLOUR = "#a87f00"
_WATCHED_COLOUR = "#4a5563"
_BAR_HEIGHT = 0.25  # of the bar of time watched, as a share of a lane
_MOST_POINTS = 700  # in a line; more estimates are averaged
_MOST_MARKERS = 100  # that are drawn; more are thinned evenly
_LONGEST_NAME = 20  # letters, of an alert or a marker
_LETTER_SHARE = 0.009  # of the chart's width
_MOST_TIME_TICKS = 8
_ALERT_ROWS = 3  # of labels
_MOST_NAMED_ALERTS = 6  # more have only their numbers
_MOST_STRIPS = 12  # which fill a page
STRIPS_MEAN = (
    f"The 8 s before each of the first {_MOST_STRIPS} alerts about the heart, by its number in the table. A dot is a "
    "beat that was counted. The lead has no scale, and is not fit for a diagnosis."
)
_KEY = (
    "Dark bar: watched. Band: uncertainty. Break in a line: not known, or in doubt. Dotted: middle, or rest. "
    "Ochre: limit.\n"
    "Shaded: alert about the person. Hatched: technical alert. Each has its number in the table. Dashed: marker."
)


def families_for(text: str) -> tuple[list[str], str]:
    """The font families that together can write a text, the usual one first, and the letters that none of them has."""
    logging.getLogger(font_manager.__name__).setLevel(logging.ERROR)  # it would tell of each font that has no bold
    families = [USUAL_FAMILY]
    lacking = _lacking(
        FT2Font(font_manager.findfont(USUAL_FAMILY)), {letter for letter in text if letter.isprintable()}
    )
    paths = sorted(font_manager.findSystemFonts(), key=lambda path: ("bold" in path.lower(), path)) if lacking else []
    for path in paths:
        with suppress(OSError, RuntimeError, NotImplementedError):  # not every file is a font that it can use
            font = FT2Font(path)
            if font.scalable and (still_lacking := _lacking(font, lacking)) != lacking:
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                lacking = still_lacking
        if not lacking:
            break
    return families, "".join(sorted(lacking))


def _lacking(font: FT2Font, letters: set[str]) -> set[str]:
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


def draw_chart(figure: Figure, record: SessionReview) -> None:
    """Plot a whole session, with the lanes that the dashboard chooses, under a bar of the time that was watched."""
    length = max(1.0, record.seconds)
    times, values = record.history.between(0, length, _MOST_POINTS)  # values: (n_times, n_series, 5)
    names = choose_lanes(record.lane_verdicts, record.measurable, record.never_known)
    heights = [_BAR_HEIGHT, *[1] * len(names)]
    rows = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    bar, *lanes = rows
    _draw_watched(bar, record, length)
    for name, axes in zip(names, lanes, strict=True):
        lane = values[:, SERIES.index(name)]
        label = (
            _draw_sign(axes, name, times, lane) if name in SIGNS else _draw_dimension(axes, name, times, lane, record)
        )
        _draw_events(axes, record.history, length)
        axes.set_ylabel(label, fontsize=7)
        axes.tick_params(labelsize=7)
        axes.spines[["top", "right"]].set_visible(False)
    _name_events(figure, bar, record.history, length)

    def both_times(time: float, _: int) -> str:
        return f"{record.day_clock.at(time):%H:%M:%S}\n+{clock(time)}"

    rows[-1].xaxis.set_major_locator(MultipleLocator(tick_seconds(length, _MOST_TIME_TICKS)))
    rows[-1].xaxis.set_major_formatter(FuncFormatter(both_times))
    rows[-1].set_xlabel(_KEY, fontsize=7)


def _draw_watched(axes: Axes, record: SessionReview, length: float) -> None:
    """Draw a bar that is filled wherever the person was watched."""
    stretches = [(start, end - start) for start, end in record.watch_log.spans(WATCHED)]
    axes.broken_barh(stretches, (0, 1), color=_WATCHED_COLOUR, linewidth=0)
    if not stretches:
        axes.text(0.5, 0.45, "at no time", transform=axes.transAxes, fontsize=7, ha="center", va="center")
    axes.set(xlim=(0, length), ylim=(0, 1))
    axes.set_yticks([0.5], ["Watched"])
    axes.tick_params(labelsize=7, length=0)


def _draw_dimension(axes: Axes, name: str, times: Floats, lane: Floats, record: SessionReview) -> str:
    """Draw a dimension and its band, and return its label. Unless validated, it is thin and grey."""
    verdict = record.lane_verdicts.get(name)
    is_validated = bool(verdict and verdict.validated)
    colour = _COLOURS[name] if is_validated else "grey"
    axes.fill_between(times, lane[:, LOWER], lane[:, UPPER], color=colour, alpha=0.13, linewidth=0)
    axes.plot(times, lane[:, VALUE], color=colour, linewidth=1.2 if is_validated else 0.6)
    _draw_limits(axes, times, lane, np.asarray)
    axes.axhline(MIDDLE, color="grey", linewidth=0.5, linestyle=":")
    axes.set(ylim=(LOWEST, HIGHEST), yticks=[LOWEST, MIDDLE, HIGHEST])
    if is_validated:
        return name.capitalize()
    return f"{name.capitalize()}\n{'not validated' if verdict else 'not rated'}"


def _draw_sign(axes: Axes, name: str, times: Floats, lane: Floats) -> str:
    """Draw a sign and its rest, and return its label."""
    rest = latest_rest(lane)
    scale = SignScale.around(name, lane[:, VALUE], rest, *lane[-1:, LOW_LIMIT], *lane[-1:, HIGH_LIMIT])
    axes.plot(times, scale.shares(lane[:, VALUE]), color=_SIGN_COLOUR, linewidth=0.8)
    _draw_limits(axes, times, lane, scale.shares)
    if not np.isnan(rest):
        axes.axhline(float(scale.shares(np.array(rest))), color="black", linewidth=0.6, linestyle=":")
    axes.set_ylim(-0.02, 1.02)
    axes.set_yticks([0, 1], [f"{scale.low:g}", f"{scale.high:g}"])
    return "\n".join([*SIGNS[name].title.split(), SIGNS[name].unit])


def _draw_limits(axes: Axes, times: Floats, lane: Floats, height_of: Callable[[Floats], Floats]) -> None:
    """Draw a lane's limits as they stood, and fill what lay beyond them."""
    for column in (LOW_LIMIT, HIGH_LIMIT):
        edges = height_of(lane[:, column])
        axes.plot(times, edges, color=_LIMIT_COLOUR, linewidth=0.6)
        axes.fill_between(times, edges, height_of(beyond_limit(lane, column)), color=_LIMIT_COLOUR, alpha=0.5, lw=0)


def _draw_events(axes: Axes, history: History, length: float) -> None:
    times = [marker.time for marker in history.markers[:: len(history.markers) // _MOST_MARKERS + 1]]
    axes.vlines(times, 0, 1, transform=axes.get_xaxis_transform(), colors="grey", linewidths=0.5, linestyles="dashed")
    for episode in history.log.episodes:
        start = episode.alert.time
        end = episode.end_or(length)
        if episode.alert.kind != "technical":
            axes.axvspan(start, end, color="#f0b900", alpha=0.25, linewidth=0)
        else:
            axes.axvspan(start, end, fill=False, hatch="///", edgecolor="#bbbbbb", linewidth=0)


def _name_events(figure: Figure, axes: Axes, history: History, length: float) -> None:
    """Label each alert's band with its number in the table of alerts, and under those the markers that have room."""
    ends = [0.0] * _ALERT_ROWS  # how far right each row is in use
    for first, last in _neighbours(history, length):
        text = str(first) if first == last else f"{first}-{last}"
        if len(history.log.episodes) <= _MOST_NAMED_ALERTS and first == last:
            text += f" {title(history.log.episodes[first - 1].alert.rule)[:_LONGEST_NAME]}"
        width = (len(text) + 1) * _LETTER_SHARE * length
        left = min(history.log.episodes[first - 1].alert.time, length - width)
        level = next((level for level, end in enumerate(ends) if end <= left), ends.index(min(ends)))
        ends[level] = left + width
        _write_above(figure, axes, left, 11 + 7 * level, text, "bold")

    free_from = 0.0
    for time, text in sorted((marker.time, marker.text) for marker in history.markers):
        name = " ".join(text.split())[:_LONGEST_NAME]
        width = (len(name) + 1) * _LETTER_SHARE * length
        left = min(time, length - width)
        if left >= free_from:
            _write_above(figure, axes, left, 3, name, "normal")
            free_from = left + width


def _neighbours(history: History, length: float) -> list[tuple[int, int]]:
    """The first and last number of each run of alerts that lie too close for labels of their own."""
    runs: list[tuple[int, int]] = []
    for number, episode in enumerate(history.log.episodes, start=1):
        if runs and episode.alert.time - history.log.episodes[runs[-1][0] - 1].alert.time < 2 * _LETTER_SHARE * length:
            runs[-1] = runs[-1][0], number
        else:
            runs.append((number, number))
    return runs


def _write_above(figure: Figure, axes: Axes, time: float, points: float, text: str, weight: str) -> None:
    place = offset_copy(axes.get_xaxis_transform(), figure, y=points, units="points")
    axes.text(time, 1, text, transform=place, fontsize=6.5, weight=weight, parse_math=False)


def strips_png(record: SessionReview) -> bytes:
    """A picture of the lead at each alert about the heart. Empty if there was none."""
    strips = list(islice(record.heart_strips(), _MOST_STRIPS))
    if not strips:
        return b""
    figure = Figure(figsize=(7.8, 0.72 * len(strips)), layout="constrained")
    for axes, (number, strip) in zip(figure.subplots(len(strips), squeeze=False)[:, 0], strips, strict=True):
        axes.plot(np.arange(len(strip.samples)) / RATE, strip.samples, color=_WATCHED_COLOUR, linewidth=0.6)
        axes.plot(strip.beat_times - strip.time, np.full(len(strip.beat_times), 1.25), ".", color="black", markersize=3)
        rate = "no rate" if np.isnan(strip.rate) else f"{strip.rate:.0f} /min"
        axes.set_ylabel(f"Alert {number}\n{rate}", rotation=0, ha="right", va="center", size=8)
        axes.set(xlim=(0, SPAN_SECONDS), ylim=(-1.1, 1.45), yticks=[], xticklabels=[])
        axes.spines[["top", "right", "left"]].set_visible(False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=170)
    return picture.getvalue()
