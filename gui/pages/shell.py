"""The one window, which shows a page at a time, with errors in words above it."""

from collections.abc import Callable

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QFrame, QProgressBar, QWidget

from gui.theme import RAISED, TEXT, Label, button, column, row, sized


class Shell(QWidget):
    dropped = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.page = QWidget()
        self.message = Label(size=14, wrap=True)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._bar = QFrame()
        self._bar.setObjectName("message")
        self._bar.setStyleSheet(f"QFrame#message {{ background: {RAISED}; border-bottom: 2px solid {TEXT}; }}")
        self._bar.setLayout(row((self.message, 1), button("OK", lambda: self.tell("")), margin=10))
        self._layout = column(self._bar, (self.page, 1), spacing=0)
        self.setLayout(self._layout)
        self.tell("")

    def show_page(self, page: QWidget, takes_files: bool = False) -> None:
        self._layout.removeWidget(self.page)
        self.page.hide()
        self.page.deleteLater()
        self.page = page
        self._layout.addWidget(page, 1)
        page.show()
        self.setAcceptDrops(takes_files)
        self.tell("")

    def tell(self, text: str) -> None:
        self.message.show_text(text)
        self._bar.setVisible(bool(text))

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        self.dropped.emit(event.mimeData().urls()[0].toLocalFile())


class Busy(QWidget):
    """A page for long work."""

    def __init__(self, title: str, cancel: Callable[[], None]) -> None:
        super().__init__()
        self._stage, self._bar = Label(size=15), sized(QProgressBar(textVisible=False, maximum=0), 480)
        middle = column(
            None,
            Label(title, 24, bold=True),
            self._stage,
            self._bar,
            row(None, button("Cancel", cancel)),
            None,
            spacing=12,
        )
        self.setLayout(row(None, middle, None))

    def show_progress(self, what: str, done: int, total: int) -> None:
        self._stage.show_text(what)
        self._bar.setMaximum(total if total > 1 else 0)
        self._bar.setValue(done)
