"""A short check of the profile during monitoring: a few recalled feelings, each rated afterwards."""

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QStackedWidget, QWidget

from core.dimensions import DIMENSIONS
from core.live.identity import CHECK_TRIAL_SECONDS
from core.status.board import StatusBoard
from gui.interfaces import Controls
from gui.panels.dialogs import Dialog
from gui.panels.rating_scales import Scales
from gui.theme import MUTED, Label, panel

# Between them, each dimension is low three times and high three times.
PROMPTS = (
    "Recall a quiet hour when you felt safe and at ease.",
    "Recall a moment when you were frightened, and could do nothing.",
    "Recall a moment of triumph, when something you had worked for came true.",
    "Recall a grey, lonely day on which nothing seemed worth doing.",
    "Recall a time when you were angry, and said so.",
    "Recall being looked after, drowsy and warm.",
)
_WELCOME = (
    f"The person recalls {len(PROMPTS)} moments, for {CHECK_TRIAL_SECONDS:g} seconds each, and rates how each felt. "
    "Some are unpleasant.\n\nIf the estimates follow those ratings, the profile is confirmed. A dimension that does "
    "not follow them is not validated for the rest of this session."
)


class ProfileCheck(Dialog):
    """Leads through the check's trials, timed by the signal. Cancelling it changes nothing."""

    def __init__(self, parent: QWidget, board: StatusBoard, controls: Controls) -> None:
        self._board = board
        self._controls = controls
        self._n_rated = 0
        self._trial_start: float | None = None  # while a prompt is shown
        self.words = Label(_WELCOME, size=18, wrap=True)
        self.words.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.scales = Scales()
        self._count = Label(tint=MUTED)
        self._pages = QStackedWidget()
        self._pages.addWidget(self.words)
        self._pages.addWidget(panel(self.scales))
        super().__init__(parent, "Check the profile", "Begin", lambda: None, self._count, self._pages)

        self.confirm.clicked.disconnect()  # the button goes from step to step, and only the last closes the dialog
        self.confirm.clicked.connect(self._go_on)
        self.scales.confirmed.connect(self.confirm.click)
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self._follow_trial)
        self._timer.start()
        controls.begin_check()

    def _go_on(self) -> None:
        if self._pages.currentWidget() is not self.words:
            if len(self.scales.ratings) < len(DIMENSIONS):
                self.problem.show_text("\u2717 Rate every scale.")
                return
            self._controls.rate_check_trial(self.scales.ratings)
            self._n_rated += 1
        if self._n_rated == len(PROMPTS):
            self._controls.finish_check()
            self.accept()
        else:
            self._show_prompt()

    def _show_prompt(self) -> None:
        self._count.show_text(f"Trial {self._n_rated + 1} of {len(PROMPTS)}")
        self.problem.show_text("")
        self.words.show_text(PROMPTS[self._n_rated])
        self._pages.setCurrentIndex(0)
        self.confirm.setEnabled(False)
        self._trial_start = self._board.time

    def _follow_trial(self) -> None:
        """Go to the scales once the prompt has been shown for long enough."""
        if self._trial_start is None or self._board.time < self._trial_start + CHECK_TRIAL_SECONDS:
            return
        self._controls.hold_check_trial(self._trial_start)
        self._trial_start = None
        self.scales.reset()
        self._pages.setCurrentIndex(1)
        self.confirm.setText("Next")
        self.confirm.setEnabled(True)
        self.scales.setFocus()
