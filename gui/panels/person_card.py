"""One person on the start page: their profile, their sessions and their trend."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime

from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QKeyEvent, QPainter
from PySide6.QtWidgets import QHeaderView, QLayout, QTreeWidget, QTreeWidgetItem

from core.dimensions import DIMENSIONS, HIGHEST, LOWEST
from core.signal.sign_table import SIGNS
from core.status.coverage import WATCHED
from core.status.history import sign_text
from core.status.person import ALERTS, SESSION_HEADINGS, UNNAMED, PersonRecord, SessionSummary, trend_title
from gui.plots.canvas import Canvas, write
from gui.theme import (
    BACKGROUND,
    DIMENSION,
    FAINT,
    MUTED,
    SIGN,
    TEXT,
    Card,
    ElidedLabel,
    Label,
    button,
    colour,
    column,
    heading,
    pen,
    row,
    scaled,
)

Points = Sequence[tuple[datetime, float]]
_TEXT_PIXELS = 16  # for a chart's title, and as many for its dates
_SCALE_PIXELS = 32  # on its left
_TOP_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignTop
_TOP_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignTop
_BOTTOM_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignBottom

_MOST_OUTLOOK_LINES = 2
_NOBODY = "Choose a person on the left, or add one. A session can also be recorded without a name."
_SIGNAL_MEANS = "The share of the time outside baselines in which the signal was good or fair"
_NO_PROFILE = "No profile yet. Calibrate to estimate emotions; measured signs need none."


def _scale(name: str, values: Sequence[float]) -> tuple[float, float]:
    """The ends of a chart's scale. They are wide enough that a small change looks small."""
    if name in DIMENSIONS:
        return LOWEST, HIGHEST
    if name == WATCHED:
        return 0, 100
    if name == ALERTS:
        return 0, max(2, *values)
    if step := SIGNS[name].step:
        low = step * math.floor(min(values) / step)
        return low, max(low + 2 * step, step * math.ceil(max(values) / step))
    return 0, math.ceil(1.2 * max(values)) or 1


def _value_text(name: str, value: float) -> str:
    """A session's value in a few characters."""
    if math.isnan(value):
        return "not known"
    if name == WATCHED:
        return str(math.floor(value))
    return sign_text(name, value) if name in SIGNS else f"{value:.2g}"


class Trend(Canvas):
    """Draws a `PersonRecord.trend`, with the sessions evenly spaced, and the latest value in words.

    A session that does not tell keeps its place, and breaks the line.
    """

    def __init__(self) -> None:
        super().__init__()
        self.series: Mapping[str, Points] = {}

    def show_series(self, series: Mapping[str, Points]) -> None:
        """Show these measures, by name."""
        self.series = series
        self.invalidate()

    def draw_backdrop(self, painter: QPainter) -> None:
        """Paint the charts in rows, or say why there is none."""
        if not any(len(points) > 1 for points in self.series.values()):
            write(painter, QRectF(self.rect()), "A trend appears after two sessions.", 13, FAINT)
            return
        n_rows = math.ceil(len(self.series) / 4)
        n_columns = math.ceil(len(self.series) / n_rows)
        width = self.width() / n_columns
        height = self.height() / n_rows
        for index, (name, points) in enumerate(self.series.items()):
            row, column = divmod(index, n_columns)
            self._draw_chart(painter, QRectF(column * width, row * height, width - 8, height - 2), name, points)

    def _draw_chart(self, painter: QPainter, box: QRectF, name: str, points: Points) -> None:
        tint = DIMENSION.get(name, SIGN if name in SIGNS else TEXT)
        values = [value for _, value in points]
        low, high = _scale(name, [value for value in values if not math.isnan(value)])
        area = box.adjusted(scaled(_SCALE_PIXELS), scaled(_TEXT_PIXELS), 0, -scaled(_TEXT_PIXELS))
        painter.fillRect(area, colour(BACKGROUND, 0.6))
        write(painter, box, trend_title(name), 11, tint, _TOP_LEFT)
        beside = QRectF(box.left(), area.top(), scaled(_SCALE_PIXELS) - 3, area.height())
        write(painter, beside, f"{high:g}", 10, FAINT, _TOP_RIGHT)
        write(painter, beside, f"{low:g}", 10, FAINT, _BOTTOM_RIGHT)
        latest = _value_text(name, values[-1])
        below = QRectF(area.left(), area.bottom() + 1, area.width(), scaled(_TEXT_PIXELS))
        write(painter, below, f"{points[0][0]:%d %b}", 10, FAINT, _TOP_LEFT)
        write(painter, below, f"{points[-1][0]:%d %b}: {latest}", 10, MUTED, _TOP_RIGHT)

        inner = area.adjusted(6, 4, -6, -4)
        places = {
            index: QPointF(
                inner.left() + index / max(1, len(values) - 1) * inner.width(),
                inner.bottom() - (value - low) / (high - low) * inner.height(),
            )
            for index, value in enumerate(values)
            if not math.isnan(value)
        }
        painter.setPen(pen(tint, 1.2))
        painter.setBrush(colour(tint))
        for index, place in places.items():
            painter.drawEllipse(place, 2, 2)
            if index + 1 in places:
                painter.drawLine(place, places[index + 1])


class _SessionTable(QTreeWidget):
    """Keeps Enter for opening a session, which the page would take for its main button too."""

    def keyPressEvent(self, event: QKeyEvent) -> None:
        super().keyPressEvent(event)
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and self.currentItem():
            event.accept()


def _session_item(session: SessionSummary) -> QTreeWidgetItem:
    """A session's row. Its tooltip has the whole account of the time that was watched."""
    item = QTreeWidgetItem(list(session.cells()))
    if not session.problem:
        item.setToolTip(SESSION_HEADINGS.index("Watched"), session.coverage.sentences())
    return item


class PersonCard(Card):
    """Shows a PersonRecord. Each button has a signal, which is about the person who is shown."""

    rename_chosen = Signal()
    details_chosen = Signal()
    export_chosen = Signal()
    erase_chosen = Signal()
    profile_chosen = Signal()
    rules_chosen = Signal()
    calibrate_chosen = Signal()
    review_chosen = Signal(str)  # the session's path
    table_chosen = Signal(list)  # the paths of the sessions that are to become one table

    def __init__(self) -> None:
        super().__init__()
        self.record = PersonRecord("")
        self.trend = Trend()
        parts = self._build_header(), self._build_profile(), (self._build_sessions(), 4)
        trend = column(heading("Trend: the mean of each session"), (self.trend, 1), spacing=4)
        self.setLayout(column(*parts, (trend, 5), margin=14))
        self.show_record(self.record)

    def _build_header(self) -> QLayout:
        self.name = ElidedLabel(size=22, bold=True)
        self._edit = button("Details\u2026", self.details_chosen.emit)
        self._rename = button("Rename\u2026", self.rename_chosen.emit)
        self._export = button("Export all\u2026", self.export_chosen.emit)
        self._erase = button("Erase\u2026", self.erase_chosen.emit)
        return row((self.name, 1), self._edit, self._rename, self._export, self._erase, spacing=6)

    def _build_profile(self) -> QLayout:
        self.headline = Label(size=14, wrap=True)
        self.standings = {name: Label(size=14, bold=True) for name in DIMENSIONS}
        self.outlook = Label(tint=MUTED, wrap=True)
        self.unfinished = Label(size=14, bold=True, wrap=True)
        self.calibrate = button("Calibrate", self.calibrate_chosen.emit)
        self._details = button("Validation", self.profile_chosen.emit)
        self._rules = button("Rules", self.rules_chosen.emit)
        self.details = ElidedLabel(tint=MUTED)
        first, second, third, fourth = self.standings.values()
        standings = column(row((first, 1), (second, 1)), row((third, 1), (fourth, 1)), spacing=0)
        buttons = row(self.calibrate, self._details, self._rules, None, spacing=6)
        return column(self.details, self.headline, standings, self.outlook, self.unfinished, buttons, spacing=4)

    def _build_sessions(self) -> QLayout:
        self.sessions = _SessionTable()
        self.sessions.setRootIsDecorated(False)
        self.sessions.setUniformRowHeights(True)
        self.sessions.setHeaderLabels(SESSION_HEADINGS)
        self.sessions.headerItem().setToolTip(SESSION_HEADINGS.index("Signal"), _SIGNAL_MEANS)
        self.sessions.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.sessions.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        self.sessions.itemActivated.connect(self._review_current)
        self._count = heading("")
        self._review = button("Review", self._review_current)
        self._table = button("Export to one table\u2026", lambda: self.table_chosen.emit(self._paths_for_table()))
        self._table.setToolTip("The selected sessions if several are, and otherwise all")
        return column(row(self._count, None, self._review, self._table, spacing=6), (self.sessions, 1), spacing=2)

    def show_waiting(self, name: str) -> None:
        """Show only a name, while that person's files are read."""
        self.show_record(PersonRecord(name))
        self.headline.show_text("Reading\u2026")
        self.calibrate.hide()

    def show_record(self, record: PersonRecord) -> None:
        """Show a person."""
        self.record = record
        self.name.show_text(record.name or UNNAMED)
        self.details.show_text("  \u00b7  ".join(filter(None, [record.identifier, " ".join(record.notes.split())])))
        self.details.setVisible(bool(self.details.whole))
        for action in (self._edit, self._rename):
            action.setEnabled(bool(record.name))
        for action in (self._export, self._erase):
            action.setEnabled(bool(record.name or record.sessions))
        self._show_profile(record)
        self._show_sessions(record)
        self.trend.show_series(record.trend())

    def _show_profile(self, record: PersonRecord) -> None:
        profile = record.profile
        absent = _NO_PROFILE if record.name else _NOBODY
        problems = [f"\u2717 {problem}" for problem in record.problems]
        self.headline.show_text("\n".join(problems or [profile.headline(datetime.now()) if profile else absent]))
        for name, label in self.standings.items():
            verdict = profile.verdicts.get(name) if profile else None
            if verdict and verdict.validated:
                label.show_text(f"\u2713 {name.capitalize()}", DIMENSION[name])
            else:
                label.show_text(f"\u2717 {name.capitalize()} {'not validated' if verdict else 'not rated'}", FAINT)
            label.setVisible(profile is not None)
        lines = profile.outlook_lines() if profile else []
        more = f" (and {len(lines) - _MOST_OUTLOOK_LINES} more)" if len(lines) > _MOST_OUTLOOK_LINES else ""
        self.outlook.show_text("\n".join(lines[:_MOST_OUTLOOK_LINES]) + more)
        self.unfinished.show_text(f"A calibration was stopped after {record.unfinished}.")
        self.unfinished.setVisible(bool(record.unfinished))
        self.calibrate.setText(calibrate_text(profile is not None, bool(record.unfinished)))
        self.calibrate.setVisible(bool(record.name))
        self._details.setText("Validation and upgrade" if profile and profile.can_be_upgraded else "Validation")
        self._rules.setText("Their own rules" if profile and profile.has_own_rules else "Rules")
        self._rules.setVisible(bool(record.name))
        for part in (self.outlook, self._details):
            part.setVisible(profile is not None)

    def _show_sessions(self, record: PersonRecord) -> None:
        count = len(record.sessions)
        self._count.show_text({0: "No sessions yet", 1: "1 session"}.get(count, f"{count} sessions"))
        self.sessions.clear()
        self.sessions.addTopLevelItems([_session_item(session) for session in record.sessions])
        self.sessions.setHeaderHidden(not count)
        if newest := self.sessions.topLevelItem(0):
            self.sessions.setCurrentItem(newest)
        for action in (self._review, self._table):
            action.setEnabled(bool(count))

    def _review_current(self) -> None:
        self.review_chosen.emit(self.record.sessions[self.sessions.currentIndex().row()].path)

    def _paths_for_table(self) -> list[str]:
        """The oldest first."""
        selected = [self.record.sessions[index.row()] for index in self.sessions.selectionModel().selectedRows()]
        wanted = selected if len(selected) > 1 else self.record.sessions
        return [session.path for session in reversed(self.record.sessions) if session in wanted and not session.problem]


def calibrate_text(has_profile: bool, is_unfinished: bool) -> str:
    """The words on the button that leads to a person's next round of calibration."""
    if is_unfinished:
        return "Go on calibrating"
    return "More trials" if has_profile else "Calibrate"
