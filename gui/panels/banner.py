"""The alert banner. It has one size and one place, whatever it says."""

from collections.abc import Sequence

from PySide6.QtWidgets import QFrame

from core.live.events import Alert
from core.status.wording import title
from gui.theme import BACKGROUND, LINE, MUTED, PANEL, PRIORITY, TEXT, Label, Line, column, row


def symbol(alert: Alert) -> str:
    """Priority and state, without colour."""
    return "\u2713" if alert.state == "acknowledged" else "!!" if alert.priority == "medium" else "!"


class Banner(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.setFixedHeight(58)
        self.mark, self.headline, self.detail = Label("", 28, bold=True), Line("", 21, bold=True), Line("", 13)
        self.mark.setFixedWidth(34)
        self.parts = row(self.mark, (column(None, self.headline, self.detail, None, spacing=0), 1))
        self.parts.setContentsMargins(14, 0, 10, 0)
        self.setLayout(self.parts)
        self._look = ""

    def show_alerts(self, alerts: Sequence[Alert], calm: str) -> None:
        """`alerts` has the most urgent first."""
        top = alerts[0] if alerts else None
        fill, edge, ink = PANEL, LINE, MUTED
        if top:
            edge = PRIORITY[top.priority]
            fill, ink = (edge, BACKGROUND) if top.state == "raised" else (PANEL, TEXT)
        if (
            look := f"QFrame#banner {{ background: {fill}; border: 2px solid {edge}; border-radius: 6px; }}"
        ) != self._look:
            self._look = look
            self.setStyleSheet(look)
        names = (title(alert.rule) + " (acknowledged)" * (alert.state == "acknowledged") for alert in alerts)
        self.mark.show_text(symbol(top) if top else "", ink)
        self.headline.show_text("  \u00b7  ".join(names) or calm, ink)
        self.detail.show_text(f"{top.kind.capitalize()} alert. {top.message}" if top else "", ink)
        self.detail.setVisible(top is not None)
