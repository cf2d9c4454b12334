"""The participant's screen in a guided calibration, and the result."""

from collections.abc import Callable, Mapping, Sequence

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QGridLayout, QProgressBar, QStackedWidget, QWidget

from core.calibration.protocol import Step
from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS
from core.status.wording import evidence
from gui.interfaces import Guide
from gui.panels.dialogs import Dialog
from gui.panels.rating_scales import Scales
from gui.panels.stimulus import StimulusView
from gui.theme import DIMENSION, MUTED, TEXT, Label, Line, button, chip, column, panel, row

_WORDS = {"rest": "Rest.\n\nSit still and relaxed, with your eyes open.", "fixation": "+", "done": "Thank you."}


class Guided(QWidget):
    finished, paused = Signal(), Signal()
    failed = Signal(str)

    def __init__(self, guide: Guide) -> None:
        super().__init__()
        self._guide = guide
        self.step: Step | None = None
        self.view, self.scales, self._stack = StimulusView(), Scales(), QStackedWidget()
        form = QWidget()
        hint = Label("Rate how you felt just now. Keys 1 to 9 rate a row, and Enter goes on.", 15, MUTED)
        form.setLayout(row(None, column(None, hint, panel(self.scales, margin=12), None), None))
        self.view.setContentsMargins(120, 0, 120, 0)
        for page in (self.view, form):
            self._stack.addWidget(page)
        self._count, self._status, self._bar = (
            Label("", 15, MUTED),
            Line("", 13, MUTED),
            QProgressBar(textVisible=False),
        )
        self.proceed, self.skip = button("Begin", self._proceed, primary=True), button("Skip this one", guide.skip)
        self._bar.setFixedHeight(8)
        self.proceed.setAutoDefault(True)
        self.stop = button("Stop", self._ask_to_stop, key="Esc")
        self.scales.confirmed.connect(self.proceed.click)
        self.scales.changed.connect(self._frame)
        self._simulated = chip("SIMULATED")
        self._simulated.hide()
        header = row(self._simulated, self._count, (self._bar, 1), spacing=12)
        self.setLayout(
            column(
                header,
                (self._stack, 1),
                row(self.stop, (self._status, 1), self.skip, self.proceed, spacing=12),
                margin=14,
            )
        )
        self._timer = QTimer(self, interval=30)
        self._timer.timeout.connect(self._frame)
        self._timer.start()

    def _frame(self) -> None:
        before, step = self.step, self._guide.step()
        self.step = step
        if before is None or (before.phase, before.stimulus) != (step.phase, step.stimulus):
            self._enter(step)
        self._count.show_text(
            f"Trial {min(step.finished + 1, step.total)} of {step.total}" if step.stimulus else "Calibration"
        )
        self._simulated.setVisible(step.simulated)
        self._bar.setRange(0, step.total)
        self._bar.setValue(step.finished)
        if step.phase in ("welcome", "retry"):
            self.view.label.show_text(step.message)
        self._status.show_text(
            f"{step.remaining:.0f} s"
            if step.phase == "rest"
            else "Waiting for the signal\u2026" * (not step.has_signal)
        )
        self.proceed.setEnabled(
            len(self.scales.ratings) == len(DIMENSIONS) if step.phase == "rating" else step.has_signal
        )
        if step.phase in ("welcome", "retry") and step.has_signal and not (before and before.has_signal):
            self.proceed.setFocus()
        if step.phase == "stimulus" and self.view.problem:  # a trial without its stimulus must not be rated
            self.failed.emit(self.view.problem)
            self._guide.skip()

    def _enter(self, step: Step) -> None:
        self._stack.setCurrentIndex(step.phase == "rating")
        self.view.show_words(_WORDS.get(step.phase, ""))
        self.proceed.setText({"welcome": "Begin", "retry": "Try again"}.get(step.phase, "Next"))
        self.proceed.setVisible(step.phase in ("welcome", "retry", "rating"))
        self.skip.setVisible(step.stimulus is not None)
        if step.phase == "stimulus" and step.stimulus:
            self.view.present(step.stimulus)
        elif step.phase == "rating":
            self.scales.reset()
            self.scales.setFocus()
        elif step.phase == "done":
            self._timer.stop()
            self.finished.emit()
        elif step.phase in ("welcome", "retry"):
            self.proceed.setEnabled(True)
            self.proceed.setFocus()

    def _proceed(self) -> None:
        if self.step and self.step.phase == "rating":
            self._guide.rate(self.scales.ratings)
        else:
            self._guide.proceed()

    def _ask_to_stop(self) -> None:
        """The stimulus ends at once, before any question is asked."""
        self._guide.interrupt()
        text = Label("The finished trials are stored. Calibrating under the same name goes on from here.")
        finish = button("Finish with the trials so far", self.finished.emit)
        finish.setEnabled(bool(self.step and self.step.finished))
        dialog = Dialog(
            self, "Stop the calibration?", "Stop, and go on later", self.paused.emit, text, row(finish, None)
        )
        finish.clicked.connect(dialog.close)


class Result(QWidget):
    """What calibration found. `actions` are the buttons, the main one last."""

    def __init__(
        self,
        person: str,
        verdicts: Mapping[str, Verdict],
        notes: Sequence[str],
        actions: Mapping[str, Callable[[], None]],
    ) -> None:
        super().__init__()
        grid = QGridLayout()
        grid.setSpacing(18)
        grid.setColumnStretch(2, 1)
        for index, name in enumerate(DIMENSIONS):
            verdict = verdicts.get(name)
            is_valid = bool(verdict and verdict.validated)
            standing = "\u2713 validated" if is_valid else "\u2717 not validated" if verdict else "not rated"
            facts = (
                [f"{verdict.n_low} low and {verdict.n_high} high trials", evidence(verdict), verdict.reason]
                if verdict
                else []
            )
            grid.addWidget(Label(name.capitalize(), 20, DIMENSION[name], bold=True), index, 0)
            grid.addWidget(Label(standing, 20, TEXT if is_valid else MUTED, bold=True), index, 1)
            grid.addWidget(Label("; ".join(dict.fromkeys(filter(None, facts))), 14, MUTED, wrap=True), index, 2)
        meaning = (
            "Chance is 50%. A dimension that is not validated is drawn muted and raises no alert; "
            "more trials may validate it."
        )
        self.buttons = {
            text: button(text, action, primary=text == list(actions)[-1]) for text, action in actions.items()
        }
        texts = [Label(text, 14, MUTED, wrap=True) for text in (meaning, *notes)]
        middle = column(
            None,
            Label(f"Calibration of {person[:40]}", 26, bold=True),
            panel(grid, margin=20),
            *texts,
            row(None, *self.buttons.values()),
            None,
            spacing=14,
        )
        self.setLayout(row(None, (middle, 5), None, margin=14))
