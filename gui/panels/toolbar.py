"""The clinician's controls on the dashboard."""

from collections.abc import Callable

from PySide6.QtWidgets import QLineEdit, QWidget

from core.live.events import Estimate
from core.status.board import Board
from core.status.wording import clock
from gui.interfaces import Controls
from gui.panels.dialogs import Dialog, ask_ratings, ask_text
from gui.panels.rules_editor import RulesEditor
from gui.panels.sound import SoundButton
from gui.theme import Label, button, row


class AcknowledgeBox(QWidget):
    """Acknowledges the most urgent alert. It is shown only while one is raised."""

    def __init__(self, board: Board, controls: Controls) -> None:
        super().__init__()
        self._board, self._controls = board, controls
        self.note = QLineEdit(placeholderText="Note (optional)", maxLength=500)
        self.note.setFixedWidth(220)
        self.note.returnPressed.connect(self._acknowledge)
        self.button = button("Acknowledge", self._acknowledge, key="Ctrl+K")
        self.setLayout(row(self.note, self.button))

    def follow(self) -> None:
        self.setVisible(any(alert.state == "raised" for alert in self._board.alerts))

    def _acknowledge(self) -> None:
        if alerts := self._board.alerts:
            self._controls.acknowledge(alerts[0].rule, self.note.text().strip())
            self.note.clear()


class Toolbar(QWidget):
    def __init__(self, board: Board, controls: Controls, finish: Callable[[], None] | None) -> None:
        super().__init__()
        self._board, self._controls = board, controls
        self.sound = SoundButton(controls.note)
        self.mark, self.baseline = (
            button("Mark event", self._mark, key="Ctrl+M"),
            button("New baseline", self._baseline),
        )
        self.rate, self.rules = button("Rate now", self._rate), button("Rules", self._rules)
        ending = [button("Stop", lambda: self._confirm(finish))] if finish else []
        self.setLayout(row(self.sound, self.mark, self.baseline, self.rate, self.rules, *ending, spacing=6))

    def follow(self) -> None:
        board = self._board
        self.sound.follow(board.alerts)
        self.baseline.setEnabled(bool(board.verdicts))
        self.rate.setEnabled(bool(board.verdicts) and isinstance(board.latest, Estimate))
        for control in (self.mark, self.rules):
            control.setEnabled(board.setup is not None)

    def _mark(self) -> None:
        time = self._board.time  # of the click, not of the typing
        ask_text(
            self,
            f"Mark an event at {clock(time)}",
            "What happened?",
            "Mark",
            lambda text: self._controls.mark(time, text or "event"),
        )

    def _baseline(self) -> None:
        text = Label(
            "Ask the person to rest quietly with open eyes for a minute.\nNo emotional state is estimated meanwhile."
        )
        Dialog(self, "Take a new baseline", "Begin", self._controls.take_baseline, text)

    def _rate(self) -> None:
        self._controls.hold_stretch()
        ask_ratings(self, self._controls.rate)

    def _rules(self) -> None:
        if setup := self._board.setup:
            RulesEditor(self, setup.rules, setup.verdicts, self._controls.set_rules)

    def _confirm(self, finish: Callable[[], None]) -> None:
        Dialog(
            self, "Stop monitoring?", "Stop monitoring", finish, Label("No more alerts will be raised for this person.")
        )
