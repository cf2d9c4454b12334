"""The pictures of a report: a session's lanes over time, the signal at each alert, and the days of a stay."""

import io
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.transforms import offset_copy

from core.arrays import Floats
from core.dimensions import DIMENSIONS, HIGHEST, LOWEST, MIDDLE
from core.live.events import Trace
from core.signal.filters import RATE
from core.signal.heart import SPAN_SECONDS
from core.signal.sign_table import SIGNS
from core.status.clocks import moment, time_ticks
from core.status.coverage import WATCHED
from core.status.history import (
    HIGH_LIMIT,
    LEAST,
    LOW_LIMIT,
    LOWER,
    MOST,
    PEAKS_SECONDS,
    UPPER,
    VALUE,
    History,
    SignScale,
    beyond_limit,
    choose_lanes,
    lane_title,
    latest_rest,
)
from core.status.stay import HOURS_IN_DAY, Day, hour_text, range_of, series_of
from core.status.wording import alert_title, marker_title
from monitor.export.report import CHART_POINTS
from monitor.session.review import SessionReview

USUAL_FAMILY = "DejaVu Sans"

_COLOURS = dict(zip(DIMENSIONS, ("#c4571a", "#1d7f43", "#5b43c0", "#b83379"), strict=True))
_SIGN_COLOUR = "#39628f"
_LIMIT_COLOUR = "#a87f00"
_WATCHED_COLOUR = "#4a5563"
_BAR_HEIGHT = 0.25  # of the bar of time watched, as a share of a lane
_ALERT_COLOUR = "#f0b900"
_MOST_MARKERS = 100  # that are drawn; more are thinned evenly
_LONGEST_NAME = 26  # letters, of an alert or a marker
_LETTER_SHARE = 0.009  # of the chart's width
_MOST_TIME_TICKS = 8
_ALERT_ROWS = 3  # of labels
_MOST_NAMED_ALERTS = 6  # more have only their numbers
_STRIPS_A_PICTURE = 4
_STRIP_CHANNELS = 4  # spread over the cap
_STRIP_MICROVOLTS = 100  # between two channels
_MOST_TECHNICAL_STRIPS = 12  # of a session, since a loose lead can raise hundreds
_DAYS_A_PICTURE = 14
STRIPS_MEAN = (
    f"The {SPAN_SECONDS:g} s before each alert about the person, and before the first {_MOST_TECHNICAL_STRIPS} "
    f"technical ones with any signal. The EEG is raw, {_STRIP_MICROVOLTS} \u00b5V apart. A dot is a heartbeat that was "
    "counted. Neither is fit for a diagnosis."
)
DAYS_MEAN = (
    "Light grey: monitored. Dark bar: watched. Yellow: an alert about the person. Triangle: a mark. "
    "Colour: from the lowest to the highest value of each 10 minutes."
)
_KEY = (
    "Dark bar: watched. Band: {band}. Break in a line: not known, or in doubt. Dotted: middle, or rest. Ochre: limit.\n"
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
    names = choose_lanes(record.lane_verdicts, record.measurable, record.never_known)
    times, values = record.history.between(0, length, CHART_POINTS, names)
    shows_peaks = length / CHART_POINTS >= PEAKS_SECONDS
    heights = [_BAR_HEIGHT, *[1] * len(names)]
    rows = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    bar, *lanes = rows
    _draw_watched(bar, record, length)
    for index, (name, axes) in enumerate(zip(names, lanes, strict=True)):
        lane = values[:, index]
        if name in SIGNS:
            label = _draw_sign(axes, name, times, lane)
        else:
            label = _draw_dimension(axes, name, times, lane, record, (LEAST, MOST) if shows_peaks else (LOWER, UPPER))
        _draw_events(axes, record.history, length)
        axes.set_ylabel(label, fontsize=7)
        axes.tick_params(labelsize=7)
        axes.spines[["top", "right"]].set_visible(False)
    _name_events(figure, bar, record.history, length)
    ticks = time_ticks(0, length, _MOST_TIME_TICKS, record.day_clock)
    rows[-1].set_xticks([time for time, _ in ticks], [text for _, text in ticks])
    rows[-1].set_xlabel(_KEY.format(band="lowest to highest" if shows_peaks else "uncertainty"), fontsize=7)


def _draw_watched(axes: Axes, record: SessionReview, length: float) -> None:
    """Draw a bar that is filled wherever the person was watched."""
    stretches = [(start, end - start) for start, end in record.watch_log.spans(WATCHED)]
    axes.broken_barh(stretches, (0, 1), color=_WATCHED_COLOUR, linewidth=0)
    if not stretches:
        axes.text(0.5, 0.45, "at no time", transform=axes.transAxes, fontsize=7, ha="center", va="center")
    axes.set(xlim=(0, length), ylim=(0, 1))
    axes.set_yticks([0.5], ["Watched"])
    axes.tick_params(labelsize=7, length=0)


def _draw_dimension(
    axes: Axes, name: str, times: Floats, lane: Floats, record: SessionReview, band: tuple[int, int]
) -> str:
    """Draw a dimension and its band, and return its label. Unless validated, it is thin and grey."""
    verdict = record.lane_verdicts.get(name)
    is_validated = bool(verdict and verdict.validated)
    colour = _COLOURS[name] if is_validated else "grey"
    axes.fill_between(times, *lane[:, list(band)].T, color=colour, alpha=0.2, linewidth=0)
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
    scale = SignScale.around(name, lane)
    axes.fill_between(times, *scale.shares(lane[:, [LEAST, MOST]]).T, color=_SIGN_COLOUR, alpha=0.2, linewidth=0)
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
    for start, end in history.log.spans_about_the_person(length):
        axes.axvspan(start, end, color=_ALERT_COLOUR, alpha=0.25, linewidth=0)
    for start, end in history.log.technical_spans(length):
        axes.axvspan(start, end, fill=False, hatch="///", edgecolor="#bbbbbb", linewidth=0)


def _name_events(figure: Figure, axes: Axes, history: History, length: float) -> None:
    """Label each alert's band with its number in the table of alerts, and under those the markers that have room."""
    ends = [0.0] * _ALERT_ROWS  # how far right each row is in use
    for first, last in _neighbours(history, length):
        text = str(first) if first == last else f"{first}-{last}"
        if len(history.log.episodes) <= _MOST_NAMED_ALERTS and first == last:
            text += f" {alert_title(history.log.episodes[first - 1].alert)[:_LONGEST_NAME]}"
        width = (len(text) + 1) * _LETTER_SHARE * length
        left = min(history.log.episodes[first - 1].alert.time, length - width)
        level = next((level for level, end in enumerate(ends) if end <= left), ends.index(min(ends)))
        ends[level] = left + width
        _write_above(figure, axes, left, 11 + 7 * level, text, "bold")

    free_from = 0.0
    for time, text in sorted((marker.time, marker_title(marker)) for marker in history.markers):
        name = " ".join(text.split())
        name = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}\u2026"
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


def as_png(figure: Figure) -> bytes:
    """A figure as a picture that is sharp on paper."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=170)
    return picture.getvalue()


def strip_pictures(record: SessionReview) -> Iterator[bytes]:
    """Pictures of the signal before each alert, a few alerts to a picture."""
    strips = _strips(record)
    while some := list(islice(strips, _STRIPS_A_PICTURE)):
        figure = Figure(figsize=(7.8, 1.05 * len(some)))
        figure.subplots_adjust(0.05, 0.02, 0.995, 1 - 0.16 / len(some), hspace=0.25)
        for axes, (heading, trace) in zip(figure.subplots(len(some), squeeze=False)[:, 0], some, strict=True):
            _draw_strip(axes, heading, trace, record.channels)
        yield as_png(figure)


def _strips(record: SessionReview) -> Iterator[tuple[str, Trace]]:
    """The heading and the signal of each alert that is to have a strip."""
    n_technical = 0
    for number, episode in enumerate(record.history.log.episodes, start=1):
        alert = episode.alert
        if alert.kind == "technical" and n_technical == _MOST_TECHNICAL_STRIPS:
            continue
        start = max(0, alert.time - SPAN_SECONDS)
        trace = record.eeg(start, start + SPAN_SECONDS)
        if trace.heart or np.isfinite(trace.raw).any():
            n_technical += alert.kind == "technical"
            yield f"{number}. {alert_title(alert)}, {moment(alert.time, record.day_clock)}", trace


def _draw_strip(axes: Axes, heading: str, trace: Trace, channels: Sequence[str]) -> None:
    shown = np.unique(np.linspace(0, len(channels), _STRIP_CHANNELS, endpoint=False).astype(int)).tolist()
    names = [channels[index] for index in shown]
    deflections = (trace.raw[shown] / _STRIP_MICROVOLTS).clip(-1, 1)
    axes.plot(
        np.arange(trace.raw.shape[1]) / RATE, deflections.T - np.arange(len(shown)), color=_WATCHED_COLOUR, lw=0.4
    )
    if lead := trace.heart:
        level = -len(shown) - 0.3
        times = lead.time - trace.time + np.arange(len(lead.samples)) / RATE
        axes.plot(times, level + 0.55 * lead.samples, color=_SIGN_COLOUR, linewidth=0.6)
        axes.plot(lead.beat_times - trace.time, np.full(len(lead.beat_times), level + 0.7), ".", color="black", ms=2)
        names.append("Heart")
        heading += ", no heart rate" if np.isnan(lead.rate) else f", heart {lead.rate:.0f} /min"
    axes.set_title(heading, loc="left", size=7.5, pad=2, parse_math=False)
    axes.set(xlim=(0, SPAN_SECONDS), ylim=(-len(names), 0.8), xticklabels=[])
    axes.set_yticks(-np.arange(len(names)), names, size=6, parse_math=False)
    axes.tick_params(length=2)
    axes.spines[["top", "right"]].set_visible(False)


def day_pictures(days: Sequence[Day]) -> Iterator[bytes]:
    """Pictures of a stay with a row for each day, and the peaks of its first dimension or sign."""
    name = next(iter(series_of(days)), None)
    low, high = range_of(days, name) if name else (0, 1)
    for first in range(0, len(days), _DAYS_A_PICTURE):
        some = days[first : first + _DAYS_A_PICTURE]
        figure = Figure(figsize=(7.8, 0.5 + 0.5 * len(some)), layout="constrained")
        rows = figure.subplots(len(some), sharex=True, squeeze=False)[:, 0]
        for axes, day in zip(rows, some, strict=True):
            for spans, heights, colour in (
                (day.monitored, (0, 1), "#e6e9ed"),
                (day.in_alert, (0, 1), _ALERT_COLOUR),
                (day.watched, (-0.14, 0.12), _WATCHED_COLOUR),
            ):
                axes.broken_barh([(start, end - start) for start, end in spans], heights, color=colour, linewidth=0.3)
            for start, end, least, most in day.extremes.get(name or "", ()):
                shares = (np.array([least, most]) - low) / (high - low)
                axes.fill_between(
                    [start, end], *shares, color=_COLOURS.get(name or "", _SIGN_COLOUR), alpha=0.6, lw=0.3
                )
            axes.plot([hour for hour, _ in day.marks], [1.12] * len(day.marks), "v", color="black", markersize=3)
            axes.set_ylabel(f"{day.name}\n{day.alert_text}", rotation=0, ha="right", va="center", size=7)
            axes.set(xlim=(0, HOURS_IN_DAY), ylim=(-0.15, 1.25), yticks=[])
            axes.spines[["top", "right", "left"]].set_visible(False)
        hours = range(0, HOURS_IN_DAY + 1, 3)
        rows[-1].set_xticks(hours, map(hour_text, hours), size=7)
        if name:
            rows[0].set_title(f"{lane_title(name)}, from {low:.3g} to {high:.3g}", loc="right", size=7, pad=2)
        yield as_png(figure)
