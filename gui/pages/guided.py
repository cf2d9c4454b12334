"""The participant's page in a guided calibration, and the page that shows the result."""

from collections.abc import Callable, Mapping, Sequence

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QGridLayout, QLayout, QProgressBar, QPushButton, QStackedWidget, QWidget

from core.calibration.protocol import Step
from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS
from core.live.outlook import RulePlan
from core.status.wording import OUTLOOK_MEANS, evidence, prospects, title
from gui.interfaces import Guide
from gui.panels.dialogs import Dialog
from gui.panels.rating_scales import Scales
from gui.panels.stimulus import StimulusView
from gui.theme import DIMENSION, MUTED, TEXT, ElidedLabel, Label, button, chip, column, heading, panel, row

_FRAME_MILLISECONDS = 30
# By phase: what the participant reads, and what the main button says if not "Next".
_WORDS = {"rest": "Rest.\n\nSit still and relaxed, with your eyes open.", "fixation": "+", "done": "Thank you."}
_BUTTON_TEXTS = {"welcome": "Begin", "retry": "Try again"}
_WAITING_PHASES = "welcome", "retry"  # these show the guide's message, until the participant goes on
_HOW_TO_READ_RESULT = (
    "Chance is 50%. A dimension is validated if shuffled ratings would seldom score as well (p of 0.05 or less). With "
    "few or uneven trials, luck alone can give a high accuracy, so a lower one may pass where a higher one does not. "
    "A dimension that is not validated is drawn muted and raises no alert; more trials may validate it."
)


def _progress_text(step: Step) -> str:
    if not step.stimulus:
        return "Calibration"
    return f"Trial {min(step.finished + 1, step.total)} of {step.total}"


def _status_text(step: Step) -> str:
    if step.phase == "rest":
        return f"{step.remaining:.0f} s"
    return "" if step.has_signal else "Waiting for the signal\u2026"


class Guided(QWidget):
    """Takes the participant through a calibration: shows each step of the guide, and hands it their ratings."""

    finished = Signal()  # the trials so far are to become a profile
    paused = Signal()  # the calibration was stopped, to go on later
    failed = Signal(str)  # why a stimulus could not be shown; its trial is skipped

    def __init__(self, guide: Guide) -> None:
        super().__init__()
        self._guide = guide
        self.step: Step | None = None

        header = self._build_header()
        self.view = StimulusView()
        self.view.setContentsMargins(120, 0, 120, 0)
        self._rating_form = self._build_rating_form()
        self._stack = QStackedWidget()
        self._stack.addWidget(self.view)
        self._stack.addWidget(self._rating_form)
        footer = self._build_footer()
        self.setLayout(column(header, (self._stack, 1), footer, margin=14))

        self.scales.confirmed.connect(self.proceed.click)
        self.scales.changed.connect(self._frame)
        self._timer = QTimer(self, interval=_FRAME_MILLISECONDS)
        self._timer.timeout.connect(self._frame)
        self._timer.start()

    def _build_header(self) -> QLayout:
        self._simulated = chip("SIMULATED")
        self._simulated.hide()
        self._count = Label(size=15, tint=MUTED)
        self._progress_bar = QProgressBar(textVisible=False)
        self._progress_bar.setFixedHeight(8)
        return row(self._simulated, self._count, (self._progress_bar, 1), spacing=12)

    def _build_rating_form(self) -> QWidget:
        self.scales = Scales()
        hint = Label("Rate how you felt just now. Keys 1 to 9 rate a row, and Enter goes on.", size=15, tint=MUTED)
        middle = column(None, hint, panel(self.scales, margin=12), None)
        form = QWidget()
        form.setLayout(row(None, middle, None))
        return form

    def _build_footer(self) -> QLayout:
        self.stop = button("Stop", self._ask_to_stop, key="Esc")
        self._status = ElidedLabel(size=13, tint=MUTED)
        self.skip = button("Skip this one", self._guide.skip)
        self.proceed = button("Begin", self._proceed, primary=True)
        self.proceed.setAutoDefault(True)  # so that Enter presses it
        return row(self.stop, (self._status, 1), self.skip, self.proceed, spacing=12)

    def _frame(self) -> None:
        """Ask the guide where the calibration stands, and show that."""
        previous = self.step
        step = self._guide.step()
        self.step = step
        if previous is None or (previous.phase, previous.stimulus) != (step.phase, step.stimulus):
            self._enter_phase(step)
        self._show_progress(step)

        if step.phase == "rating":
            self.proceed.setEnabled(len(self.scales.ratings) == len(DIMENSIONS))
        else:
            self.proceed.setEnabled(step.has_signal)
        if step.phase in _WAITING_PHASES:
            self.view.label.show_text(step.message)
            had_signal = previous is not None and previous.has_signal
            if step.has_signal and not had_signal:  # the button lost the focus while it was disabled
                self.proceed.setFocus()
        if step.phase == "stimulus" and self.view.problem:  # a trial without its stimulus must not be rated
            self.failed.emit(self.view.problem)
            self._guide.skip()

    def _show_progress(self, step: Step) -> None:
        self._count.show_text(_progress_text(step))
        self._simulated.setVisible(step.simulated)
        self._progress_bar.setRange(0, step.total)
        self._progress_bar.setValue(step.finished)
        self._status.show_text(_status_text(step))

    def _enter_phase(self, step: Step) -> None:
        """Do what is done once, when the phase or the stimulus changes."""
        self._stack.setCurrentWidget(self._rating_form if step.phase == "rating" else self.view)
        self.view.show_words(_WORDS.get(step.phase, ""))
        self.proceed.setText(_BUTTON_TEXTS.get(step.phase, "Next"))
        self.proceed.setVisible(step.phase in (*_WAITING_PHASES, "rating"))
        self.skip.setVisible(step.stimulus is not None)
        if step.phase == "stimulus" and step.stimulus:
            self.view.present(step.stimulus)
        elif step.phase == "rating":
            self.scales.reset()
            self.scales.setFocus()
        elif step.phase == "done":
            self._timer.stop()
            self.finished.emit()
        elif step.phase in _WAITING_PHASES:
            self.proceed.setEnabled(True)
            self.proceed.setFocus()

    def _proceed(self) -> None:
        if self.step and self.step.phase == "rating":
            self._guide.rate(self.scales.ratings)
        else:
            self._guide.proceed()

    def _ask_to_stop(self) -> None:
        """Offer to stop for now, or to finish early. The stimulus ends at once, before any question is asked."""
        self._guide.interrupt()
        text = Label("The finished trials are stored. Calibrating under the same name goes on from here.")
        finish = button("Finish with the trials so far", self.finished.emit)
        finish.setEnabled(bool(self.step and self.step.finished))
        dialog = Dialog(
            self, "Stop the calibration?", "Stop, and go on later", self.paused.emit, text, row(finish, None)
        )
        finish.clicked.connect(dialog.close)


def _standing(verdict: Verdict | None) -> str:
    if verdict is None:
        return "not rated"
    return "\u2713 validated" if verdict.validated else "\u2717 not validated"


def _grounds(verdict: Verdict | None) -> str:
    """What a verdict rests on: the trials on each side, the accuracy, and why it failed if it did."""
    if verdict is None:
        return ""
    facts = [f"{verdict.n_low} low and {verdict.n_high} high trials", evidence(verdict), verdict.reason]
    distinct = dict.fromkeys(fact for fact in facts if fact)  # without an accuracy, the evidence is the reason
    return "; ".join(distinct)


def _verdict_table(verdicts: Mapping[str, Verdict]) -> QGridLayout:
    """A row for each dimension: its name, whether it is validated, and on what grounds."""
    grid = QGridLayout()
    grid.setHorizontalSpacing(18)
    grid.setVerticalSpacing(10)
    grid.setColumnStretch(2, 1)
    for index, name in enumerate(DIMENSIONS):
        verdict = verdicts.get(name)
        tint = TEXT if verdict and verdict.validated else MUTED
        grid.addWidget(Label(name.capitalize(), size=20, tint=DIMENSION[name], bold=True), index, 0)
        grid.addWidget(Label(_standing(verdict), size=20, tint=tint, bold=True), index, 1)
        grid.addWidget(Label(_grounds(verdict), size=14, tint=MUTED, wrap=True), index, 2)
    return grid


def _outlook_table(plans: Sequence[RulePlan]) -> QGridLayout:
    """A row for each rule: its name, and what can be expected of it for this person."""
    grid = QGridLayout()
    grid.setHorizontalSpacing(18)
    grid.setColumnStretch(1, 1)
    for index, plan in enumerate(plans):
        tint = MUTED if plan.obstacle else TEXT
        grid.addWidget(Label(title(plan.rule.name), size=15, tint=tint, bold=True), index, 0)
        grid.addWidget(Label(prospects(plan), size=14, tint=tint, wrap=True), index, 1)
    return grid


class Result(QWidget):
    """Shows what calibration found for each dimension. `actions` are the buttons, by their text, the main one last."""

    def __init__(
        self,
        person: str,
        verdicts: Mapping[str, Verdict],
        plans: Sequence[RulePlan],
        notes: Sequence[str],
        actions: Mapping[str, Callable[[], None]],
    ) -> None:
        super().__init__()
        self.buttons: dict[str, QPushButton] = {}
        for number, (text, action) in enumerate(actions.items(), start=1):
            self.buttons[text] = button(text, action, primary=number == len(actions))
        remarks = [Label(text, size=14, tint=MUTED, wrap=True) for text in (_HOW_TO_READ_RESULT, *notes)]
        middle = column(
            None,
            Label(f"Calibration of {person[:40]}", size=26, bold=True),
            panel(_verdict_table(verdicts), margin=16),
            panel(
                heading("Alerts"),
                _outlook_table(plans),
                Label(OUTLOOK_MEANS, 12, MUTED, wrap=True),
                spacing=8,
                margin=16,
            ),
            *remarks,
            row(None, *self.buttons.values()),
            None,
            spacing=10,
        )
        self.setLayout(row(None, (middle, 8), None, margin=14))
