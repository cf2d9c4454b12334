"""Small dialogs. None blocks: monitoring goes on behind them."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QTextCursor
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QFileDialog,
    QFrame,
    QGridLayout,
    QLineEdit,
    QPlainTextEdit,
    QPushButton,
    QWidget,
)

from gui.panels.rating_scales import Scales
from gui.theme import MUTED, Label, Part, application, button, column, fixed, panel, row, sized

_CLEARANCE_PIXELS = 6
_SETTLING_MILLISECONDS = 200  # for the window to take its new scale and layout
_TITLE_BAR_PIXELS = 32

LOG_FILE = "logFile"


def keep_banner_clear(dialog: QDialog) -> None:
    """Move a dialog that has just been shown, so that it lies below the alert banner of the window behind it."""
    window = parent.window() if (parent := dialog.parentWidget()) else None
    banners = [each for each in window.findChildren(QFrame, "banner") if each.window() is window] if window else []
    if not (window and banners and banners[0].isVisible()):
        return
    top = banners[0].mapToGlobal(banners[0].rect().bottomLeft()).y() + _CLEARANCE_PIXELS
    room = max(window.frameGeometry().bottom(), dialog.screen().availableGeometry().bottom()) - top - _TITLE_BAR_PIXELS
    widest = max(window.width(), dialog.screen().availableGeometry().width())
    dialog.resize(min(dialog.width(), widest), min(dialog.height(), room))
    dialog.move(dialog.x(), max(dialog.y(), top))
    if not dialog.findChild(_BannerGuard):
        window.installEventFilter(_BannerGuard(dialog))


class _BannerGuard(QObject):
    """Keeps a dialog below the banner when the window behind it is moved or resized."""

    def __init__(self, dialog: QDialog) -> None:
        super().__init__(dialog)
        self._timer = QTimer(self, singleShot=True, interval=_SETTLING_MILLISECONDS)
        self._timer.timeout.connect(lambda: keep_banner_clear(dialog))

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.Resize, QEvent.Type.Move):
            self._timer.start()
        return False


class Dialog(QDialog):
    """Asks a question, with `parts` above Cancel and a button named `verb`. It shows itself as soon as it is made.

    That button calls `action`, which returns what is wrong, to keep the dialog open, or nothing, to close it.
    """

    def __init__(self, parent: QWidget, title: str, verb: str, action: Callable[[], str | None], *parts: Part) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._action = action
        self.problem = Label(bold=True, wrap=True)
        self.confirm = button(verb, self._try_action, primary=True)
        self.confirm.setDefault(True)
        self.cancel = button("Cancel", self.reject)
        footer = row((self.problem, 1), self.cancel, self.confirm)
        self.setLayout(column(Label(title, size=18, bold=True), *parts, footer, spacing=12, margin=16))
        self.show()
        keep_banner_clear(self)
        if isinstance(self.focusWidget(), QPushButton | None):  # Enter must not find Cancel
            self.confirm.setFocus()

    def _try_action(self) -> None:
        if problem := self._action():
            self.problem.show_text(f"\u2717 {problem}")
        else:
            self.accept()


def show_help(parent: QWidget, title: str, text: str) -> Dialog:
    """Show a page's help. `text` is paragraphs, each with its heading before its first colon."""
    grid = QGridLayout()
    grid.setSpacing(12)
    for index, paragraph in enumerate(text.strip().split("\n\n")):
        subject, _, words = paragraph.partition(": ")
        grid.addWidget(Label(subject, size=14, bold=True), index, 0, Qt.AlignmentFlag.AlignTop)
        grid.addWidget(fixed(Label(words, size=14, tint=MUTED, wrap=True), width=620), index, 1)
    grid.setColumnStretch(1, 1)
    to_log = row(button("Show the program's log", lambda: show_program_log(parent)), None)
    dialog = Dialog(parent, f"Help: {title}", "Close", lambda: None, grid, to_log)
    dialog.cancel.hide()
    return dialog


def show_program_log(parent: QWidget) -> Dialog:
    """Show the log of the program's own errors. Its file is named by the application's property LOG_FILE."""
    path = Path(application().property(LOG_FILE) or "")
    try:
        text = path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        text = "No error has been logged."
    view = fixed(QPlainTextEdit(text, readOnly=True), width=760, height=380)
    view.moveCursor(QTextCursor.MoveOperation.End)
    where = Label(f"It holds no personal data, so it can be passed on with a report of a fault.\n{path}", tint=MUTED)
    dialog = Dialog(parent, "The program's log", "Close", lambda: None, where, view)
    dialog.cancel.hide()
    return dialog


class CloseGuard:
    """Makes the window's close button ask first. A page passes it each of its close events."""

    def __init__(self, page: QWidget, ask: Callable[[Callable[[], None]], Dialog]) -> None:
        self._page = page
        self._ask = ask  # shows the question, and takes what to do if the user agrees
        self._is_agreed = False
        self._is_asking = False

    def guard(self, event: QCloseEvent) -> None:
        """Hold the closing back, unless the user has agreed to it."""
        if self._is_agreed:
            return
        event.ignore()
        if not self._is_asking:
            self._is_asking = True
            self._ask(self._agree).finished.connect(self._end_asking)

    def _end_asking(self) -> None:
        self._is_asking = False

    def _agree(self) -> None:
        self._is_agreed = True
        self._page.window().close()


def ask_text(parent: QWidget, title: str, hint: str, verb: str, action: Callable[[str], str | None]) -> Dialog:
    """Ask for one line of text. `action` takes it, stripped, and returns what is wrong with it, or nothing."""
    field = sized(QLineEdit(placeholderText=hint, maxLength=500), 420)
    dialog = Dialog(parent, title, verb, lambda: action(field.text().strip()), field)
    field.setFocus()
    return dialog


def ask_ratings(parent: QWidget, action: Callable[[Mapping[str, float], bool], None]) -> Dialog:
    """Ask for ratings during monitoring. `action` takes them, by dimension, and whether to keep them for later."""
    scales = Scales()
    keep = QCheckBox("Keep it in the profile for later sessions too")
    keep.setChecked(True)

    def rate() -> str | None:
        if not scales.ratings:
            return "Rate at least one scale."
        action(scales.ratings, keep.isChecked())
        return None

    hint = Label("The person's own ratings of the last half minute. Keys 1 to 9 rate a row.", tint=MUTED)
    dialog = Dialog(parent, "Rate now", "Add as a trial", rate, hint, panel(scales), keep)
    scales.confirmed.connect(dialog.confirm.click)
    scales.setFocus()
    return dialog


def ask_about_baseline(
    parent: QWidget,
    rate: Callable[[Mapping[str, float]], None] | None,
    keep_earlier: Callable[[], None] | None,
    take_another: Callable[[], None],
) -> Dialog:
    """Ask what to do about a baseline in which the person was not calm. A way out that is None is not offered."""
    scales = Scales()

    def say_how_they_felt() -> str | None:
        if not (rate and scales.ratings):
            return "Rate at least one scale, or choose one of the other ways."
        rate(scales.ratings)
        return None

    def choose(action: Callable[[], None]) -> None:
        action()
        dialog.accept()

    keep = button("Keep the earlier rest", lambda: choose(keep_earlier) if keep_earlier else None)
    keep.setToolTip("Drop this baseline. That is best if the cap has stayed on since the earlier rest.")
    another = button("They are calm now: take another", lambda: choose(take_another))
    hint = Label("The lanes take this baseline for calm, so that the same state would raise no alert.", tint=MUTED)
    ways = row(*[keep] * bool(keep_earlier), another, None)
    parts = (
        [Label("Or say how the person felt during it, and the lanes will show that:"), panel(scales)] if rate else []
    )
    dialog = Dialog(parent, "The person was not calm", "That is how they felt", say_how_they_felt, hint, ways, *parts)
    dialog.confirm.setVisible(bool(rate))
    scales.confirmed.connect(dialog.confirm.click)
    scales.setFocus()
    return dialog


def ask_headset(parent: QWidget, boards: Sequence[str], action: Callable[[str, str], str]) -> Dialog:
    """Ask for a kind of headset and where it is. `action` takes the two, and returns what is wrong with them, or ""."""
    board = QComboBox(editable=True)
    board.addItems(list(boards))
    address = sized(QLineEdit(placeholderText="COM3, /dev/ttyUSB0, a MAC or IP address, or a serial number"), 440)
    hint = Label("Without an address, a Bluetooth headset is whichever of its kind answers first.", tint=MUTED)

    def connect() -> str:
        return action(board.currentText().strip(), address.text().strip())

    fields = column(Label("Headset"), board, Label("Port or address"), address, spacing=4)
    return Dialog(parent, "Connect a headset", "Connect", connect, fields, hint)


def ask_folder(parent: QWidget, title: str, start: str, action: Callable[[str], object]) -> QFileDialog:
    """Ask for a folder, beginning at the path `start`, and pass the chosen path to `action`."""
    dialog = QFileDialog(parent, title, start)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    dialog.fileSelected.connect(action)
    dialog.open()
    return dialog


def ask_file(parent: QWidget, title: str, start: str, action: Callable[[str], object], saving: str = "") -> QFileDialog:
    """Ask for a file, beginning at the path `start`, and pass the chosen path to `action`.

    `saving` is the extension of a file to write; Qt then asks before one is replaced. Without it, the file must exist.
    """
    dialog = QFileDialog(parent, title, start, f"*.{saving}" if saving else "")
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    if saving:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setFileMode(QFileDialog.FileMode.AnyFile)
    else:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptOpen)
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    dialog.setDefaultSuffix(saving)
    dialog.fileSelected.connect(action)
    dialog.open()
    return dialog
