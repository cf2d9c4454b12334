"""The handover: one view of the last hours, for a bed and for the ward, which can be saved and printed."""

from collections.abc import Callable, Sequence
from datetime import datetime
from html import escape
from pathlib import Path

from PySide6.QtCore import QFileDevice, QIODevice, QSaveFile, QTimer
from PySide6.QtGui import QFont, QPagedPaintDevice, QPdfWriter, QTextDocument
from PySide6.QtPrintSupport import QPrintDialog, QPrinter
from PySide6.QtWidgets import QTextEdit, QWidget

from core.live.alerts import SHIFT_SECONDS
from core.status.shift import Handover
from core.status.wording import DISCLAIMER
from gui.panels.charting import OperatorField, operator
from gui.panels.dialogs import Dialog, ask_file
from gui.theme import MUTED, PRIORITY, Label, button, row, sized

_REFRESH_MILLISECONDS = 1000
_TITLE = f"Handover: the last {SHIFT_SECONDS // 3600} hours"
_COLUMNS = {"Time": 11, "Alert or mark": 25, "Lasted": 19, "Response": 45}  # per cent of the width
_PAPER_POINTS = 9


class HandoverView(Dialog):
    """Shows each bed's summary, alerts and marks, and keeps them up to date. A `caveat` is said above them."""

    def __init__(self, parent: QWidget, handovers: Callable[[], Sequence[Handover]], caveat: str = "") -> None:
        self._handovers = handovers
        self._caveat = f"<p>{escape(caveat)}</p>" if caveat else ""
        self._shown = ""
        self.text = sized(QTextEdit(readOnly=True), 960, 380)
        self.operator = OperatorField()
        hint = Label("This name goes with all that is done here.", tint=MUTED)
        outputs = button("Save\u2026", self._ask_where), button("Print\u2026", self._ask_for_printer)
        footer = row(Label("On duty now"), self.operator, hint, None, *outputs)
        super().__init__(parent, _TITLE, "Close", lambda: None, (self.text, 1), footer)
        self.cancel.hide()
        self._timer = QTimer(self, interval=_REFRESH_MILLISECONDS)
        self._timer.timeout.connect(self._refresh)
        self._timer.start()
        self._refresh()

    def print_on(self, device: QPagedPaintDevice) -> None:
        """Print the handover as it stands, in black, with when and by whom."""
        signature = " by ".join(filter(None, [f"Made {datetime.now():%Y-%m-%d %H:%M}", operator()]))
        document = QTextDocument()
        document.setDefaultFont(QFont(self.font().family(), _PAPER_POINTS))
        document.setHtml(f"<h2>{_TITLE}</h2><p>{escape(signature)}. {DISCLAIMER}</p>{self._page('#555', 'black')}")
        document.print_(device)

    def _page(self, muted: str, loud: str) -> str:
        beds = "".join(_as_html(handover, muted, loud) for handover in self._handovers())
        return self._caveat + (beds or "No bed has been heard.")

    def _refresh(self) -> None:
        page = self._page(MUTED, PRIORITY["medium"])
        if page != self._shown:
            self._shown = page
            place = self.text.verticalScrollBar().value()
            self.text.setHtml(page)
            self.text.verticalScrollBar().setValue(place)

    def _ask_where(self) -> None:
        suggestion = Path.home() / f"handover-{datetime.now():%Y-%m-%d-%H%M}.pdf"
        ask_file(self, "Save the handover", str(suggestion), self._save, saving="pdf")

    def _save(self, name: str) -> None:
        file = QSaveFile(name)
        if file.open(QIODevice.OpenModeFlag.WriteOnly):
            file.setPermissions(QFileDevice.Permission.ReadOwner | QFileDevice.Permission.WriteOwner)
            self.print_on(QPdfWriter(file))
        if file.isOpen() and file.commit():
            self.problem.show_text(f"\u2713 Wrote {name}")
        else:
            self.problem.show_text(f"\u2717 {name} cannot be written: {file.errorString()}.")

    def _ask_for_printer(self) -> None:
        printer = QPrinter()
        dialog = QPrintDialog(printer, self)
        dialog.accepted.connect(lambda: self.print_on(printer))
        dialog.show()


def _as_html(handover: Handover, muted: str, loud: str) -> str:
    rows = [(tuple(_COLUMNS), f"color: {muted}")] if handover.entries else []
    for entry in handover.entries:
        style = (
            f"color: {loud}; font-weight: bold" if entry.needs_attention else "font-style: italic" * (not entry.lasted)
        )
        rows.append(((entry.raised, entry.alert, entry.lasted, entry.response), style))
    table = "".join(_html_row(texts, style) for texts, style in rows)
    return f"<h3>{escape(handover.name)}</h3><p>{escape(handover.summary)}</p><table width='100%'>{table}</table>"


def _html_row(texts: Sequence[str], style: str) -> str:
    cells = zip(texts, _COLUMNS.values(), strict=True)
    return "".join(
        ["<tr>", *(f"<td width='{width}%' style='{style}'>{escape(text)}</td>" for text, width in cells), "</tr>"]
    )
