"""One bed on the ward: its tile, and the view in full that opens from it."""

import math
import time
from collections.abc import Callable
from html import escape

from PySide6.QtCore import QPointF, QRectF, Qt, QTimer
from PySide6.QtGui import QKeyEvent, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QDialog, QLineEdit, QWidget

from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS, HIGHEST, LOWEST, MIDDLE
from core.live.alerts import Episode
from core.live.events import Alert, Marker, Remark, Setup
from core.live.rules import Measured
from core.signal.sign_table import HEART_RATE, SIGNS
from core.status.bed_status import OWN_ALERTS
from core.status.board import StatusBoard
from core.status.clocks import duration
from core.status.history import against_rest, sign_text
from core.status.ward import TREND_SECONDS, Bed
from core.status.wording import ACTIVITY_WORDS, alert_title, catch_rate, episode_text, false_rate, title
from gui.interfaces import WardWatch
from gui.panels.alarm import Banner, symbol, tint_of
from gui.panels.charting import LONGEST_NOTE, EventList, OperatorField, lines_of, signed
from gui.panels.dialogs import keep_banner_clear
from gui.panels.lanes import Lanes
from gui.plots.canvas import write
from gui.theme import (
    BACKGROUND,
    DIMENSION,
    FAINT,
    LINE,
    MUTED,
    PANEL,
    RAISED,
    SIGN,
    TEXT,
    Label,
    button,
    button_text,
    colour,
    column,
    fixed,
    font,
    panel,
    pen,
    row,
    scaled,
    sized,
)

_SOUND_WORDS = {"on": "", "paused": "SOUND PAUSED", "failing": "NO SOUND"}  # at the bedside
_MOST_ZOOM = 2.0  # of a tile's contents, where there is room
# Sizes in pixels.
LEAST_TILE_WIDTH = 250
LEAST_TILE_HEIGHT = 162
_ROOMY_TILE_WIDTH = 330  # from which its contents grow
_TILE_PADDING = 8  # on the left and right of a tile's contents
_LABEL_HEIGHT = 26
_HEADLINE_HEIGHT = 30
_OUTLOOK_HEIGHT = 16

_SHORTEST_TREND_SECONDS = 60
_MOST_TREND_POINTS = 100  # more are thinned evenly
_TREND_GAP_SECONDS = 5  # a trend's line is broken where its points are further apart
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter

_FRAME_MILLISECONDS = 250
_SHORTEST_SPAN_SECONDS = 60.0
_NONE_VALIDATED = "No dimension is validated, so there is no line to draw. More trials of calibration may help."


def _trend_runs(bed: Bed, name: str, now: float, span: float) -> list[list[tuple[float, float]]]:
    """The times and values of one dimension in the last `span` seconds, oldest first, in runs that have no gap."""
    step = len(bed.trend) // _MOST_TREND_POINTS + 1
    newest_first = list(bed.trend)[::-step]  # thinned from the end, so that the newest is kept
    runs: list[list[tuple[float, float]]] = []
    previous = -math.inf
    for when, readings in reversed(newest_first):
        if name in readings and now - when <= span:
            if when - previous > _TREND_GAP_SECONDS:
                runs.append([])
            runs[-1].append((when, readings[name].value))
            previous = when
    return runs


def _paint_trend(painter: QPainter, area: QRectF, bed: Bed, name: str, tint: str) -> None:
    """Paint the last minutes of one dimension, over a dotted line at the middle of the scale."""
    now = time.monotonic()
    oldest, _ = bed.trend[0]
    span = min(TREND_SECONDS, max(_SHORTEST_TREND_SECONDS, now - oldest))

    def point(when: float, value: float) -> QPointF:
        return QPointF(
            area.right() - (now - when) / span * area.width(),
            area.bottom() - (value - LOWEST) / (HIGHEST - LOWEST) * area.height(),
        )

    painter.setPen(pen(LINE, style=Qt.PenStyle.DotLine))
    painter.drawLine(point(now - span, MIDDLE), point(now, MIDDLE))
    painter.setPen(pen(tint, painter.transform().m11()))
    for run in _trend_runs(bed, name, now, span):
        painter.drawPolyline([point(when, value) for when, value in run])


def dimension_words(bed: Bed, name: str) -> str:
    """Why a dimension has neither a value nor a trend, or nothing if it has. A moment of doubt hides no trend."""
    if name not in bed.validated:
        return "not rated" if bed.validated else "no estimate"
    has_trend = bed.validated[name] and any(name in readings for _, readings in bed.trend)
    return "" if has_trend else bed.withheld.get(name, "no estimate")


def _paint_dimension(painter: QPainter, box: QRectF, bed: Bed, name: str) -> None:
    """Paint a dimension's name, trend and value, or in their place the words for why it has none."""
    words = dimension_words(bed, name)
    write(painter, box, name.capitalize(), 11, FAINT if words else DIMENSION[name], _LEFT)
    if words:
        write(painter, box, words, 11, MUTED, _RIGHT)
        return
    reading = bed.readings.get(name)
    value = f"{reading.value:.1f}" if reading else "\u2013"
    write(painter, box, value, 14, TEXT if reading else FAINT, _RIGHT, bold=True)
    reads = bed.status.reads.get(name, "")
    write(painter, box.adjusted(scaled(70), 0, 0, 0), reads, 9, MUTED, _LEFT)
    between_words = box.adjusted(scaled(110 if reads else 70), 1, -scaled(42), -1)
    _paint_trend(painter, between_words, bed, name, DIMENSION[name])


def _paint_sign(painter: QPainter, box: QRectF, bed: Bed, name: str) -> None:
    """Paint a measured sign's name, its change from rest, and its value."""
    value = bed.signs.get(name)
    change = against_rest(name, value, bed.status.signs_at_rest.get(name))
    write(painter, box, SIGNS[name].title, 11, SIGN, _LEFT)
    write(
        painter,
        box.adjusted(0, 0, -scaled(48), 0),
        f"{change} from rest" if change else SIGNS[name].unit,
        11,
        MUTED,
        _RIGHT,
    )
    write(painter, box, sign_text(name, value), 14, FAINT if value is None else TEXT, _RIGHT, bold=True)


def _paint_label(painter: QPainter, box: QRectF, bed: Bed) -> None:
    """Paint the bed's label, shortened to fit, and beside it the activity, the heart rate and any caveat."""
    sound = _SOUND_WORDS[bed.status.sound] if bed.is_heard else ""
    activity = ACTIVITY_WORDS[bed.status.activity] if bed.status.activity and bed.is_heard and not sound else ""
    needs_heart = HEART_RATE in bed.signs_heard and HEART_RATE not in bed.lanes
    heart = f"\u2665 {sign_text(HEART_RATE, bed.signs.get(HEART_RATE))}" if needs_heart else ""
    caveat = "  ".join(filter(None, [sound, activity, heart, bed.status.caveat]))
    painter.setFont(font(10, bold=True))
    room = int(box.width()) - painter.fontMetrics().horizontalAdvance(f" {caveat}")
    painter.setFont(font(17, bold=True))
    label = painter.fontMetrics().elidedText(bed.label, Qt.TextElideMode.ElideRight, room)
    write(painter, box, label, 17, TEXT, _LEFT, bold=True)
    write(painter, box, caveat, 10, TEXT, _RIGHT, bold=True)


def _paint_headline(painter: QPainter, box: QRectF, headline: str, most_urgent: Alert | None, age: str) -> None:
    """Paint the headline and the alert's age: on a band of the alert's colour while that is raised."""
    is_raised = most_urgent is not None and most_urgent.state == "raised"
    if most_urgent and is_raised:
        painter.fillRect(box.adjusted(-_TILE_PADDING, 0, _TILE_PADDING, 0), colour(tint_of(most_urgent)))
    ink = BACKGROUND if is_raised else TEXT
    write(painter, box, age, 11, ink, _RIGHT)
    room = box.adjusted(0, 0, -painter.fontMetrics().horizontalAdvance(f"{age} "), 0)
    painter.setFont(font(15, bold=True))
    size = 15 if painter.fontMetrics().horizontalAdvance(headline) < room.width() else 11  # which has two lines
    painter.setFont(font(size, bold=True))
    shortened = painter.fontMetrics().elidedText(headline, Qt.TextElideMode.ElideRight, int(1.7 * room.width()))
    write(painter, room, shortened, size, ink, _LEFT, bold=True)


def zoom_for(width: float, height: float) -> float:
    """By how much the contents of a tile of this size could grow."""
    return min(width / scaled(_ROOMY_TILE_WIDTH), height / scaled(LEAST_TILE_HEIGHT))


def _outlook_line(bed: Bed) -> str:
    """What the bed's first active rule should catch, since a calm tile means little if that is little.

    While the bed is not watched it catches nothing, and the line says why.
    """
    if bed.why_unwatched:
        return f"No emotion watched: {bed.why_unwatched}"
    if not bed.status.outlook:
        return ""
    name, outlook = next(iter(bed.status.outlook.items()))
    return f"{title(name)}: catches {catch_rate(outlook)}"


def _outlook_tip(bed: Bed) -> str:
    """The outlook of every active rule, as a tooltip's markup. The rules' names come from the network."""
    lines = [
        f"{title(name)}: catches {catch_rate(outlook)} episodes, with {false_rate(outlook)}"
        for name, outlook in bed.status.outlook.items()
    ]
    return "".join(f"<div style='white-space: pre'>{escape(line)}</div>" for line in lines)


class Tile(QWidget):
    """Shows one bed: its label, its alerts, a trend of each validated dimension, and signs in the other rows.

    A click, Enter or Space calls `open_bed` with the key of the bed's sender.
    """

    def __init__(self, open_bed: Callable[[str], None]) -> None:
        super().__init__()
        sized(self, LEAST_TILE_WIDTH, LEAST_TILE_HEIGHT)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self._open_bed = open_bed
        self.sender_key = ""
        self.bed: Bed | None = None
        self._shown: object = None

    def show_bed(self, key: str, bed: Bed) -> None:
        """Show a bed. The tile is repainted only if something on it has changed."""
        self.sender_key = key
        self.bed = bed
        shown = (key, bed.heard, self.headline, self.age)
        if shown != self._shown:
            self._shown = shown
            self.setToolTip(_outlook_tip(bed))
            self.update()

    @property
    def headline(self) -> str:
        """The bed's alerts, after the symbol of the most urgent, or its own summary if it has none."""
        if self.bed is None:
            return ""
        alerts = self.bed.calls
        if self.bed.log.unseen and not any(alert.state == "raised" for alert in alerts):
            return f"\u25cb Unseen: {', '.join(map(title, self.bed.log.unseen))}"
        if not alerts:
            return self.bed.summary
        names = ", ".join(map(alert_title, alerts))
        return f"{symbol(alerts[0])} {names}"

    @property
    def outlook(self) -> str:
        """The tile's last line: what its first rule should catch, or why the bed is not watched."""
        return _outlook_line(self.bed) if self.bed else ""

    @property
    def age(self) -> str:
        """For how long the most urgent alert has been up, or nothing if there is none."""
        if self.bed is None or not self.bed.calls:
            return ""
        return duration(self.bed.age(self.bed.calls[0], time.monotonic()))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._open_bed(self.sender_key)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Space):
            self._open_bed(self.sender_key)
        else:
            event.ignore()

    def paintEvent(self, event: QPaintEvent) -> None:
        bed = self.bed
        if bed is None:
            return
        most_urgent = next(iter([*bed.calls, *bed.log.ended_unseen]), None)
        zoom = min(max(1, zoom_for(self.width(), self.height())), _MOST_ZOOM)
        card = QRectF(0, 0, self.width() / zoom, self.height() / zoom).adjusted(1, 1, -1, -1)
        inside = card.adjusted(_TILE_PADDING, 3, -_TILE_PADDING, -5)
        label_box = QRectF(inside.left(), inside.top(), inside.width(), scaled(_LABEL_HEIGHT))
        headline_box = QRectF(inside.left(), label_box.bottom(), inside.width(), scaled(_HEADLINE_HEIGHT))
        rows_top = headline_box.bottom() + 2
        outlook_box = QRectF(
            inside.left(), inside.bottom() - scaled(_OUTLOOK_HEIGHT), inside.width(), scaled(_OUTLOOK_HEIGHT)
        )
        row_height = (outlook_box.top() - rows_top) / len(DIMENSIONS)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.scale(zoom, zoom)
            painter.setPen(pen(tint_of(most_urgent), 2) if most_urgent else Qt.PenStyle.NoPen)
            painter.setBrush(colour(RAISED if self.hasFocus() else PANEL))
            painter.drawRoundedRect(card, 6, 6)
            if most_urgent or (bed.status.standby and bed.is_heard):
                _paint_headline(painter, headline_box, self.headline, most_urgent, self.age)
            else:
                write(painter, headline_box, self.headline, 11, MUTED, _LEFT)
            _paint_label(painter, label_box, bed)
            write(painter, outlook_box, self.outlook, 11, TEXT if bed.why_unwatched else MUTED, _LEFT)
            for index, name in enumerate(bed.lanes):
                box = QRectF(inside.left(), rows_top + index * row_height, inside.width(), row_height)
                (_paint_sign if name in SIGNS else _paint_dimension)(painter, box, bed, name)


def _board_of(bed: Bed) -> StatusBoard:
    """The bed's report as the lanes' readouts take it. Of a verdict, only the outcome is known here."""
    verdicts = {
        name: Verdict(is_validated, 0, 0, reads=bed.status.reads.get(name))
        for name, is_validated in bed.validated.items()
    }
    board = StatusBoard()
    if verdicts or bed.signs_heard:
        board.update(Setup(0, (), verdicts, measured=Measured(tuple(sorted(bed.signs_heard)), None)))
    board.log = bed.log
    board.update(bed.status.estimate(bed.readings, bed.signs))
    return board


class BedDetail(QDialog):
    """Follows the bed of one sender, and closes if that leaves the ward. It shows itself as soon as it is made."""

    def __init__(self, parent: QWidget, watch: WardWatch, sender: str) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._watch = watch
        self._sender = sender
        self._offered: list[Episode] = []  # that the button acknowledges
        bed = watch.ward.beds[sender]
        self.setWindowTitle(bed.label)

        self.banner = Banner()
        self.lanes = Lanes()
        self.no_lanes = Label(_NONE_VALIDATED, size=15, tint=MUTED)
        self.no_lanes.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.lanes.timeline.show_times_of_day(bed.shift.day_clock)
        self.events = EventList(self._send, self._obstacle)
        self.lanes.timeline.clicked.connect(self.events.choose_alert_at)
        self.note = fixed(QLineEdit(placeholderText="Note (optional)", maxLength=LONGEST_NOTE), width=180)
        self.operator = OperatorField()
        self.hint = Label(tint=MUTED)
        self.acknowledge = button("Acknowledge", self._acknowledge, primary=True)
        self.acknowledge.setDefault(True)
        self.remove = button("Remove this bed", lambda: watch.dismiss(sender))
        self.unwatched = Label(size=15, bold=True)
        name = Label(bed.label, size=22, bold=True)
        header = row(name, self.unwatched, None, Label(bed.status.caveat, bold=True), spacing=14)
        for control in (self.operator, self.note, self.acknowledge):
            self.banner.parts.addWidget(control)
        footer = row((self.hint, 1), self.remove, button("Close", self.reject))
        self.setLayout(
            column(
                header, self.banner, (panel(self.lanes, self.no_lanes), 3), (panel(self.events), 2), footer, margin=12
            )
        )
        self.resize(scaled(1100), scaled(640))

        self._timer = QTimer(self, interval=_FRAME_MILLISECONDS)
        self._timer.timeout.connect(self._frame)
        self._timer.start()
        self._frame()
        self.events.choose_alert_at(bed.log.episode_of(bed.waiting[0]).alert.time if bed.waiting else bed.status.time)
        self.show()
        keep_banner_clear(self)
        self.note.setFocus()

    def _frame(self) -> None:
        bed = self._watch.ward.beds.get(self._sender)
        if bed is None:
            self.reject()
            return
        self.banner.show_alerts(bed.calls, bed.summary, bed.log.ended_unseen)
        self.unwatched.show_text(f"No emotion watched: {bed.why_unwatched}" if bed.why_unwatched else "")
        self._show_course(bed)
        self._show_actions(bed)

    def _show_course(self, bed: Bed) -> None:
        board = _board_of(bed)
        now = bed.status.time
        stop = max(now, _SHORTEST_SPAN_SECONDS)
        self.lanes.show_board(board, withheld=bed.not_validated)
        self.lanes.setVisible(bool(self.lanes.readouts))
        self.no_lanes.setVisible(not self.lanes.readouts)
        bed.history.markers = bed.shift.marks
        self.lanes.draw(bed.history, max(0, stop - TREND_SECONDS), stop, now)
        day_clock = bed.shift.day_clock
        lines = lines_of(bed.shift.episodes(now), bed.shift.marks, lambda episode: episode_text(episode, day_clock))
        self.events.show_lines(lines, day_clock)

    def _show_actions(self, bed: Bed) -> None:
        if not (self.note.text() and self._offered):  # a note stays with the alerts for which it was begun
            first = next((alert for alert in bed.waiting if self._watch.can_acknowledge(self._sender, alert)), None)
            self._offered = list(map(bed.log.episode_of, bed.log.together_with(first))) if first else []
        names = ", ".join(alert_title(episode.alert) for episode in self._offered)
        self.acknowledge.setText(f"Acknowledge: {button_text(names[:40])}")
        for control in (self.operator, self.acknowledge, self.note):
            control.setVisible(bool(self._offered))
        self.operator.follow()
        self.remove.setVisible(bed.is_silent and not bed.waiting)
        is_unanswered = bool(bed.waiting) and not self._offered
        reason = "the bed has not answered yet" if self._watch.has_key else "this ward has no key"
        self.hint.show_text(f"Acknowledge at the bedside: {reason}." if is_unanswered else "")

    def _acknowledge(self) -> None:
        offered = [(episode.alert.rule, episode.alert.time) for episode in self._offered]

        def send(name: str) -> None:
            bed = self._watch.ward.beds.get(self._sender)
            for episode in filter(None, (bed.log.find(*each) for each in offered)) if bed else ():
                self._watch.acknowledge(self._sender, episode.changes[-1], self.note.text().strip(), name)
            self.note.clear()

        signed(self, send)

    def _send(self, entry: Remark | Marker) -> None:
        if isinstance(entry, Remark):
            self._watch.remark(self._sender, entry)

    def _obstacle(self, episode: Episode) -> str:
        if self._watch.can_remark(self._sender, episode.alert.rule):
            return ""
        if episode.alert.rule in OWN_ALERTS:
            return "This alert is the ward's own."
        reason = "it cannot be reached, or has an earlier version" if self._watch.has_key else "this ward has no key"
        return f"Add notes and verdicts at the bed: {reason}."
