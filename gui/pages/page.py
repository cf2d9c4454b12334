"""What every page does: Enter for its main button, F1 for its help, and type that grows with the window."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent, QResizeEvent, QShowEvent
from PySide6.QtWidgets import QPushButton, QWidget

from gui.panels.dialogs import show_help
from gui.theme import button, fit_type


class Page(QWidget):
    """A page of the window. It places `help` in its layout, and may name a `main_button`.

    `help_text` is paragraphs. In each, what comes before the first colon is its heading.
    """

    def __init__(self, title: str, help_text: str) -> None:
        super().__init__()
        self.setMinimumSize(1024, 600)  # or large type would keep the window from getting small again
        self.main_button: QPushButton | None = None
        self.help = button("Help", lambda: show_help(self, title, help_text), key="F1")

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Enter presses the button that Tab has reached, or else the main one."""
        focus = self.focusWidget()
        target = focus if isinstance(focus, QPushButton) else self.main_button
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and target and target.isVisible():
            target.click()
        else:
            super().keyPressEvent(event)

    def showEvent(self, event: QShowEvent) -> None:
        if self.focusWidget() is None:  # or Qt would give it to the first button, which Enter would then press
            self.setFocus()

    def resizeEvent(self, event: QResizeEvent) -> None:
        fit_type(self.window())
