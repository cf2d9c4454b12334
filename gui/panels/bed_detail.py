"""One bed of the ward in full: its recent lanes and alerts, and what can be done about them."""

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QDialog, QLineEdit, QPlainTextEdit, QWidget

from core.calibration.validation import Verdict
from core.live.events import Alert, Estimate, Setup
from core.live.rules import Measured
from core.status.board import StatusBoard
from core.status.ward import TREND_SECONDS, Bed
from core.status.wording import clock, episode_text, title
from gui.interfaces import WardWatch
from gui.panels.banner import Banner
from gui.panels.dialogs import keep_banner_clear
from gui.panels.handover import OperatorField, operator
from gui.panels.lanes import Lanes
from gui.scaling import scaled
from gui.theme import MUTED, Label, button, button_text, column, heading, panel, row

_FRAME_MILLISECONDS = 250
_SHORTEST_SPAN_SECONDS = 60.0
_NONE_VALIDATED = "No dimension is validated, so there is no line to draw. More trials of calibration may help."


def _board_of(bed: Bed) -> StatusBoard:
    """The bed's report as the lanes' readouts take it. Of a verdict, only the outcome is known here."""
    verdicts = {name: Verdict(is_validated, 0, 0) for name, is_validated in bed.validated.items()}
    board = StatusBoard()
    if verdicts or bed.signs_heard:
        board.update(Setup(0, (), verdicts, measured=Measured(tuple(sorted(bed.signs_heard)), None)))
    for alert in bed.status.alerts:
        board.update(alert)
    status = bed.status
    board.update(Estimate(status.time, "good", bed.readings, {}, status.outside, {}, bed.signs, status.signs_at_rest))
    return board


class BedDetail(QDialog):
    """Follows the bed of one sender, and closes if that leaves the ward. It shows itself as soon as it is made."""

    def __init__(self, parent: QWidget, watch: WardWatch, sender: str) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._watch = watch
        self._sender = sender
        self._offered: Alert | None = None  # the alert that the button names
        bed = watch.ward.beds[sender]
        self.setWindowTitle(bed.label)

        self.banner = Banner()
        self.lanes = Lanes()
        self.no_lanes = Label(_NONE_VALIDATED, size=15, tint=MUTED)
        self.no_lanes.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.alerts = QPlainTextEdit(readOnly=True)
        self.note = QLineEdit(placeholderText="Note (optional)", maxLength=500)
        self.operator = OperatorField()
        self.hint = Label(tint=MUTED)
        self.acknowledge = button("Acknowledge", self._acknowledge, primary=True)
        self.acknowledge.setDefault(True)
        self.remove = button("Remove this bed", lambda: watch.dismiss(sender))
        self.unwatched = Label(size=15, bold=True)
        name = Label(bed.label, size=22, bold=True)
        header = row(name, self.unwatched, None, Label(bed.status.caveat, bold=True), spacing=14)
        footer = row(
            (self.hint, 1), self.operator, (self.note, 2), self.acknowledge, self.remove, button("Close", self.reject)
        )
        recent = panel(heading("Recent alerts, in the bed's time"), (self.alerts, 1))
        self.setLayout(
            column(header, self.banner, (panel(self.lanes, self.no_lanes), 3), (recent, 1), footer, margin=12)
        )
        self.resize(scaled(960), scaled(620))

        self._timer = QTimer(self, interval=_FRAME_MILLISECONDS)
        self._timer.timeout.connect(self._frame)
        self._timer.start()
        self._frame()
        self.show()
        keep_banner_clear(self)
        self.note.setFocus()

    def _frame(self) -> None:
        bed = self._watch.ward.beds.get(self._sender)
        if bed is None:
            self.reject()
            return
        self.banner.show_alerts(
            bed.calls, "Monitoring was stopped" if bed.is_stopped else bed.status.summary, list(bed.unseen.values())
        )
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
        self.lanes.timeline.draw(bed.history, max(0, stop - TREND_SECONDS), stop, now)
        newest_first = reversed(bed.history.episodes)
        text = "\n".join(f"+{clock(e.alert.time)}  {title(e.alert.rule)}. {episode_text(e)}" for e in newest_first)
        if text != self.alerts.toPlainText():  # setting it again would lose the user's place in it
            self.alerts.setPlainText(text)

    def _show_actions(self, bed: Bed) -> None:
        waiting = [*(alert for alert in bed.calls if alert.state == "raised"), *bed.unseen.values()]
        if not (self.note.text() and self._offered):  # a note stays with the alert for which it was begun
            self._offered = next((alert for alert in waiting if self._watch.can_acknowledge(self._sender, alert)), None)
        self.operator.setVisible(self._offered is not None)
        if self._offered:
            name = button_text(title(self._offered.rule))
            self.acknowledge.setText(f"Acknowledge: {name}")
        self.acknowledge.setVisible(self._offered is not None)
        self.note.setVisible(self._offered is not None)
        self.remove.setVisible(bed.silence is not None and not bed.unseen)
        is_unanswered = self._offered is None and bool(waiting)
        reason = "the bed cannot be reached" if self._watch.has_key else "this ward has no key"
        self.hint.show_text(f"Acknowledge at the bedside: {reason}." if is_unanswered else "")

    def _acknowledge(self) -> None:
        if self._offered:
            self._watch.acknowledge(self._sender, self._offered, self.note.text().strip(), operator())
            self.note.clear()
