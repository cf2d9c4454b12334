"""The application's window, which shows a page at a time with errors above it, and what every page does."""

from collections.abc import Callable

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QKeyEvent, QResizeEvent, QShowEvent
from PySide6.QtWidgets import QFrame, QProgressBar, QPushButton, QWidget

from gui.panels.dialogs import show_help
from gui.theme import RAISED, TEXT, Label, button, column, fit_type, row, sized

_UNKNOWN_TOTAL = 0  # as a progress bar's maximum, this makes it move to and fro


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


class Shell(QWidget):
    """The application's one window. It holds the current `page`, under a message bar that is hidden while empty."""

    dropped = Signal(str)  # the path of a file that was dropped on it

    def __init__(self) -> None:
        super().__init__()
        self.page = QWidget()
        self.message = Label(size=14, wrap=True)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._message_bar = self._build_message_bar()
        self._layout = column(self._message_bar, (self.page, 1), spacing=0)
        self.setLayout(self._layout)
        self.tell("")

    def _build_message_bar(self) -> QFrame:
        bar = QFrame()
        bar.setObjectName("message")
        bar.setStyleSheet(f"QFrame#message {{ background: {RAISED}; border-bottom: 2px solid {TEXT}; }}")
        self._remedy = button("", lambda: self._remedy_action(), primary=True)
        self._remedy_action: Callable[[], None] = lambda: None
        bar.setLayout(row((self.message, 1), self._remedy, button("OK", lambda: self.tell("")), margin=10))
        return bar

    def show_page(self, page: QWidget, takes_files: bool = False) -> None:
        """Show a page, delete the last one and clear the message. With `takes_files`, files may be dropped on it."""
        self._layout.removeWidget(self.page)
        self.page.hide()
        self.page.deleteLater()
        self.page = page
        self._layout.addWidget(page, 1)
        page.show()
        page.setFocus()
        self.setAcceptDrops(takes_files)
        self.tell("")

    def tell(self, text: str) -> None:
        """Show a message above the page. An empty one hides the bar."""
        self.message.show_text(text)
        self._message_bar.setVisible(bool(text))
        self._remedy.hide()

    def offer(self, text: str, action: Callable[[], None]) -> None:
        """Put a button beside the present message, for the step that mends what it says."""
        self._remedy.setText(text)
        self._remedy_action = action
        self._remedy.show()
        self._remedy.setFocus()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        focus = self.focusWidget()
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and isinstance(focus, QPushButton):
            focus.click()
        elif event.key() == Qt.Key.Key_Escape:
            self.tell("")

    def closeEvent(self, event: QCloseEvent) -> None:
        event.setAccepted(self.page.close())  # a page that is watching someone asks first

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        files = [url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()]
        self.dropped.emit(files[0])


class Busy(QWidget):
    """The page that is shown during long work, with its progress and a button to cancel it."""

    def __init__(self, title: str, cancel: Callable[[], None]) -> None:
        super().__init__()
        self._stage = Label(size=15)
        self._bar = sized(QProgressBar(textVisible=False, maximum=_UNKNOWN_TOTAL), width=480)
        middle = column(
            None,
            Label(title, size=24, bold=True),
            self._stage,
            self._bar,
            row(None, button("Cancel", cancel, key="Esc")),
            None,
            spacing=12,
        )
        self.setLayout(row(None, middle, None))

    def show_progress(self, what: str, done: int, total: int) -> None:
        """Say what is being done, and how many of its steps are. Work of a single step shows only that it is busy."""
        self._stage.show_text(what)
        self._bar.setMaximum(total if total > 1 else _UNKNOWN_TOTAL)
        self._bar.setValue(done)
