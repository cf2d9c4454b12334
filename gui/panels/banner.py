"""The alert banner. It has one size and one place, whatever it says."""

from collections.abc import Sequence

from PySide6.QtWidgets import QFrame, QSizePolicy

from core.live.events import Alert
from core.status.wording import title
from gui.scaling import fixed
from gui.theme import BACKGROUND, LINE, MUTED, PANEL, PRIORITY, TEXT, ElidedLabel, Label, column, row

_KINDS = {"emotional": "Emotional alert", "sign": "Measured sign", "technical": "Technical alert"}


def symbol(alert: Alert) -> str:
    """A mark that tells an alert's priority and state without colour: "!!", "!", a tick, or a ring if unseen."""
    if alert.unseen:
        return "\u25cb"
    if alert.state == "acknowledged":
        return "\u2713"
    return "!!" if alert.priority == "medium" else "!"


def _colours(alert: Alert | None) -> tuple[str, str, str]:
    """The banner's fill, edge and text. A raised alert fills it; an acknowledged one only outlines it."""
    if alert is None:
        return PANEL, LINE, MUTED
    tint = PRIORITY[alert.priority]
    if alert.state == "raised":
        return tint, tint, BACKGROUND
    return PANEL, tint, TEXT


def _name(alert: Alert) -> str:
    name = title(alert.rule)
    if alert.unseen:
        return f"{name} (ended unseen)"
    return f"{name} (acknowledged)" if alert.state == "acknowledged" else name


class Banner(QFrame):
    """Names the active alerts and explains the most urgent. A page may add controls to its layout, `parts`."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        fixed(self, height=68)
        self.mark = fixed(Label(size=28, bold=True), width=34)
        self.headline = ElidedLabel(size=21, bold=True)
        self.detail = Label(size=13, wrap=True)
        self.detail.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        words = column(None, self.headline, self.detail, None, spacing=0)
        self.parts = row(self.mark, (words, 1))
        self.parts.setContentsMargins(14, 0, 10, 0)
        self.setLayout(self.parts)
        self._style_sheet = ""

    def show_alerts(self, alerts: Sequence[Alert], calm: str, unseen: Sequence[Alert] = ()) -> None:
        """Show the alerts, the most urgent first, and quietly those that ended `unseen`; or else the words `calm`."""
        most_urgent = alerts[0] if alerts else None
        fill, edge, ink = _colours(next(iter([*alerts, *unseen]), None))
        style_sheet = f"QFrame#banner {{ background: {fill}; border: 2px solid {edge}; border-radius: 6px; }}"
        if style_sheet != self._style_sheet:
            self._style_sheet = style_sheet
            self.setStyleSheet(style_sheet)
        names = "  \u00b7  ".join(_name(alert) for alert in (*alerts, *unseen))
        detail = f"{_KINDS[most_urgent.kind]}. {most_urgent.message}" if most_urgent else ""
        if unseen and not alerts:
            detail = "This came and went while nobody was looking. See the handover for when."
        self.mark.show_text(symbol([*alerts, *unseen][0]) if alerts or unseen else "", ink)
        self.headline.show_text(names or calm, ink)
        self.detail.show_text(detail, ink)
        self.detail.setVisible(bool(detail))
