"""What the participant sees in a guided calibration. During a trial, that is the stimulus and nothing else."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QProgressBar, QStackedWidget, QWidget

from core.calibration.protocol import Step
from core.dimensions import DIMENSIONS
from gui.interfaces import Guide
from gui.panels.rating_scales import Scales
from gui.panels.stimulus import StimulusView
from gui.theme import MUTED, Label, button, column, panel, row

WAITING_PHASES = "welcome", "retry"  # these show the guide's message, until the participant goes on
# By phase: what the participant reads, and what the main button says if not "Next".
_WORDS = {"rest": "Rest.\n\nSit still and relaxed, with your eyes open.", "fixation": "+", "done": "Thank you."}
_BUTTON_TEXTS = {"welcome": "Begin", "retry": "Try again"}


def progress_text(step: Step) -> str:
    """Say which trial it is."""
    if not step.stimulus:
        return "Calibration"
    return f"Trial {min(step.finished + 1, step.total)} of {step.total}"


class ParticipantView(QWidget):
    """Shows each step, and hands the participant's answers to the guide."""

    def __init__(self, guide: Guide) -> None:
        super().__init__()
        self._guide = guide
        self._step: Step | None = None
        self.stimulus = StimulusView()
        self.scales = Scales()
        self.proceed = button("Begin", self._proceed, primary=True)
        self.scales.confirmed.connect(self.proceed.click)
        self.scales.changed.connect(self._enable_button)
        self._progress_bar = QProgressBar(textVisible=False)
        self._progress_bar.setFixedHeight(8)
        self._count = Label(size=15, tint=MUTED)

        hint = Label("Rate how you felt just now. Keys 1 to 9 rate a row, and Enter goes on.", size=15, tint=MUTED)
        self._form = QWidget()
        self._form.setLayout(row(None, column(None, hint, panel(self.scales, margin=12), None), None))
        self._stack = QStackedWidget()
        self._stack.addWidget(self.stimulus)
        self._stack.addWidget(self._form)
        header = row(self._count, (self._progress_bar, 1), spacing=12)
        self.setLayout(column(header, (self._stack, 1), row(None, self.proceed, None)))

    def show_step(self, step: Step) -> None:
        """Follow the calibration. Call it on every frame."""
        previous = self._step
        self._step = step
        if previous is None or (previous.phase, previous.stimulus) != (step.phase, step.stimulus):
            self._enter_phase(step)
        if step.phase in WAITING_PHASES:
            self.stimulus.label.show_text(step.message)
        self._enable_button()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Keys work wherever the focus is, which with two windows may be in either."""
        if self._stack.currentWidget() is self._form:
            self.scales.keyPressEvent(event)
        elif event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and self.proceed.isVisible():
            self.proceed.click()
        else:
            event.ignore()

    def _enter_phase(self, step: Step) -> None:
        """Do what is done once, when the phase or the stimulus changes."""
        is_asking = step.phase in (*WAITING_PHASES, "rating")
        for part in (self._count, self._progress_bar, self.proceed):
            part.setVisible(is_asking)
        self._count.show_text(progress_text(step))
        self._progress_bar.setRange(0, step.total)
        self._progress_bar.setValue(step.finished)
        self.proceed.setText(_BUTTON_TEXTS.get(step.phase, "Next"))
        self._stack.setCurrentWidget(self._form if step.phase == "rating" else self.stimulus)
        self.stimulus.show_words(_WORDS.get(step.phase, ""))
        if step.phase == "stimulus" and step.stimulus:
            self.stimulus.present(step.stimulus)
        elif step.phase == "rating":
            self.scales.reset()
        (self.scales if step.phase == "rating" else self).setFocus()

    def _enable_button(self) -> None:
        if self._step and self._step.phase == "rating":
            self.proceed.setEnabled(len(self.scales.ratings) == len(DIMENSIONS))
        else:
            self.proceed.setEnabled(bool(self._step and self._step.has_signal))

    def _proceed(self) -> None:
        if self._step and self._step.phase == "rating":
            self._guide.rate(self.scales.ratings)
        else:
            self._guide.proceed()
