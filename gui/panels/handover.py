"""The handover: one view of the last hours, for a bed and for the ward, and the name of whoever is on duty."""

from collections.abc import Callable, Sequence
from html import escape

from PySide6.QtCore import QTimer
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QLineEdit, QTextEdit, QWidget

from core.live.alerts import SHIFT_SECONDS
from core.status.coverage import Handover
from gui.panels.dialogs import Dialog
from gui.theme import MUTED, PRIORITY, Label, fixed, row, sized

_REFRESH_MILLISECONDS = 1000
_LONGEST_NAME = 40
_HEADINGS = "Raised", "Alert", "Lasted", "Response"
_operator = ""


def operator() -> str:
    """The name of whoever is on duty at this screen, or nothing. It is kept until the program ends."""
    return _operator


class OperatorField(QLineEdit):
    """Takes the name that goes with each acknowledgement from this screen."""

    def __init__(self) -> None:
        super().__init__(operator(), placeholderText="Your name", maxLength=_LONGEST_NAME)
        fixed(self, width=130)
        self.textEdited.connect(self._keep)

    def showEvent(self, event: QShowEvent) -> None:
        self.setText(operator())  # it may have been changed in another field
        super().showEvent(event)

    def _keep(self, text: str) -> None:
        global _operator
        _operator = text.strip()


class HandoverView(Dialog):
    """Shows each bed's summary and alerts, and keeps them up to date."""

    def __init__(self, parent: QWidget, handovers: Callable[[], Sequence[Handover]]) -> None:
        self._handovers = handovers
        self._shown = ""
        self.text = sized(QTextEdit(readOnly=True), 900, 330)
        self.operator = OperatorField()
        on_duty = row(
            Label("On duty now"), self.operator, Label("This name goes with each acknowledgement.", tint=MUTED), None
        )
        super().__init__(
            parent,
            f"Handover: the last {SHIFT_SECONDS // 3600} hours",
            "Close",
            lambda: None,
            (self.text, 1),
            on_duty,
        )
        self.cancel.hide()
        self._timer = QTimer(self, interval=_REFRESH_MILLISECONDS)
        self._timer.timeout.connect(self._refresh)
        self._timer.start()
        self._refresh()

    def _refresh(self) -> None:
        page = "".join(map(_as_html, self._handovers())) or "No bed has been heard."
        if page != self._shown:
            self._shown = page
            place = self.text.verticalScrollBar().value()
            self.text.setHtml(page)
            self.text.verticalScrollBar().setValue(place)


def _as_html(handover: Handover) -> str:
    rows = ["".join(f"<td style='color: {MUTED}'>{text}</td>" for text in _HEADINGS)] if handover.entries else []
    for entry in handover.entries:
        style = f"color: {PRIORITY['medium']}; font-weight: bold" if entry.needs_attention else ""
        texts = zip((entry.raised, entry.alert, entry.lasted, entry.response), (14, 20, 18, 48), strict=True)
        rows.append("".join(f"<td width='{width}%' style='{style}'>{escape(text)}</td>" for text, width in texts))
    table = "".join(f"<tr>{cells}</tr>" for cells in rows)
    return f"<h3>{escape(handover.name)}</h3><p>{escape(handover.summary)}</p><table width='100%'>{table}</table>"
