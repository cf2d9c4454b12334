"""The page that shows what a calibration found."""

from collections.abc import Callable, Mapping, Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QImage, QPainter, QPaintEvent, QResizeEvent
from PySide6.QtWidgets import QGridLayout, QPushButton, QWidget

from core.calibration.protocol import outcome
from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS
from core.live.plans import RulePlan
from core.status.wording import OUTLOOK_MEANS, PATTERNS_MEAN, evidence, limits_text, prospects, standing, title
from gui.pages.shell import Page
from gui.theme import DIMENSION, MUTED, PRIORITY, TEXT, Label, button, column, heading, panel, row, scaled, scrolled

_WIDEST_PICTURE = 900  # pixels
_WHY_ACCURACY_IS_NOT_ENOUGH = (
    "Chance is 50%. With few or uneven trials, luck alone can score high, so 74% may fail where 67% passes. "
    "What counts is p: how often shuffled ratings score as well. It must be 0.05 or less, "
    "and less again after a failed test."
)
_HELP = f"""
Validated: means that the dimension was read better than luck allows, in trials that were kept out of the learning. \
Only such a dimension is drawn in colour and can raise an alert.

Reads: says whether the brain's rhythms, muscle or the eyes would have done alone, or several of them (mixed). A \
dimension that reads muscle also answers to chewing, and one that reads the eyes to looking about.

Accuracy and p: {_WHY_ACCURACY_IS_NOT_ENOUGH}

If nothing is validated: that is common. Monitoring still shows measured signs. More trials may help, today or \
another day; each further round is another chance for luck, so after a failed test the next one is stricter.

Alerts: {OUTLOOK_MEANS}
"""


def _standing(verdict: Verdict | None) -> str:
    mark = "" if verdict is None else "\u2713 " if verdict.validated else "\u2717 "
    return mark + standing(verdict)


class _Picture(QWidget):
    """A PNG that is as wide as there is room for, up to a limit."""

    def __init__(self, png: bytes) -> None:
        super().__init__()
        self._image = QImage.fromData(png)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.setFixedHeight(round(self._width * self._image.height() / self._image.width()))

    def paintEvent(self, event: QPaintEvent) -> None:
        ratio = self.devicePixelRatio()
        image = self._image.scaledToWidth(round(self._width * ratio), Qt.TransformationMode.SmoothTransformation)
        image.setDevicePixelRatio(ratio)
        with QPainter(self) as painter:
            painter.drawImage(0, 0, image)

    @property
    def _width(self) -> int:
        return min(self.width(), scaled(_WIDEST_PICTURE))


def _grounds(verdict: Verdict | None) -> str:
    """What a verdict rests on: the trials on each side, the accuracy, and why it failed if it did."""
    if verdict is None:
        return ""
    facts = [f"{verdict.n_low} low and {verdict.n_high} high trials", evidence(verdict), verdict.reason]
    distinct = dict.fromkeys(fact for fact in facts if fact)  # without an accuracy, the evidence is the reason
    return "; ".join(distinct)


def _verdict_table(verdicts: Mapping[str, Verdict]) -> tuple[QGridLayout, list[Label]]:
    """A row for each dimension: its name, whether it is validated, and on what grounds. Also returns those grounds."""
    grid = QGridLayout()
    grid.setHorizontalSpacing(18)
    grid.setVerticalSpacing(8)
    grid.setColumnStretch(2, 1)
    grounds = []
    for index, name in enumerate(DIMENSIONS):
        verdict = verdicts.get(name)
        tint = TEXT if verdict and verdict.validated else MUTED
        grounds.append(Label(_grounds(verdict), size=14, tint=MUTED, wrap=True))
        grid.addWidget(Label(name.capitalize(), size=17, tint=DIMENSION[name], bold=True), index, 0)
        grid.addWidget(Label(_standing(verdict), size=17, tint=tint, bold=True), index, 1)
        grid.addWidget(grounds[-1], index, 2)
    return grid, grounds


def _outlook_table(plans: Sequence[RulePlan]) -> QGridLayout:
    """A row for each rule: its name, its limits, and what can be expected of it for this person."""
    grid = QGridLayout()
    grid.setHorizontalSpacing(18)
    grid.setColumnStretch(1, 1)
    for index, plan in enumerate(plans):
        tint = MUTED if plan.obstacle else TEXT
        grid.addWidget(Label(title(plan.rule.name), size=15, tint=tint, bold=True), index, 0)
        text = prospects(plan) if plan.obstacle else f"{limits_text(plan).capitalize()}. {prospects(plan)}"
        grid.addWidget(Label(text, size=14, tint=tint, wrap=True), index, 1)
    return grid


def _patterns_panel(png: bytes) -> QWidget:
    meaning = Label(PATTERNS_MEAN, 12, MUTED, wrap=True)
    return panel(heading("What each dimension rests on"), _Picture(png), meaning, spacing=8, margin=16)


class Result(Page):
    """Shows what calibration found for each dimension. `actions` are the buttons, by their text, the main one last.

    `additions` describes each time that trials were added, with the function that takes them back.
    """

    def __init__(
        self,
        person: str,
        verdicts: Mapping[str, Verdict],
        plans: Sequence[RulePlan],
        notes: Sequence[str],
        actions: Mapping[str, Callable[[], None]],
        additions: Mapping[str, Callable[[], None]],
        warnings: Sequence[str] = (),
        patterns_png: bytes = b"",
    ) -> None:
        super().__init__("The result of a calibration", _HELP)
        self.buttons: dict[str, QPushButton] = {}
        for number, (text, action) in enumerate(actions.items(), start=1):
            self.buttons[text] = button(text, action, primary=number == len(actions))
        self.main_button = list(self.buttons.values())[-1]

        self.take_back = [button("Take back", action) for action in additions.values()]
        lines = [row(Label(text, size=14), None, each) for text, each in zip(additions, self.take_back, strict=True)]
        added = [panel(heading("Trials added later"), *lines, spacing=6, margin=16)] if lines else []

        headline, meaning = outcome(verdicts)
        self.headline = Label(headline, size=20, bold=True, wrap=True)
        table, grounds = _verdict_table(verdicts)
        self._statistics = [*grounds, Label(_WHY_ACCURACY_IS_NOT_ENOUGH, tint=MUTED, wrap=True)]
        self._fold = button("", lambda: self._show_statistics(self._statistics[0].isHidden()))
        explanation = [Label(meaning, size=15, wrap=True)] if meaning else []
        cautions = [Label(f"\u26a0 {text}", size=14, tint=PRIORITY["medium"], wrap=True) for text in warnings]
        found = panel(
            self.headline,
            *explanation,
            table,
            *cautions,
            self._statistics[-1],
            row(self._fold, None),
            spacing=10,
            margin=16,
        )
        self._show_statistics(False)
        alerts = panel(
            heading("Alerts, in a session that begins with a minute of rest"),
            _outlook_table(plans),
            Label(OUTLOOK_MEANS, 12, MUTED, wrap=True),
            spacing=8,
            margin=16,
        )
        can_alert = any(verdict.validated for verdict in verdicts.values()) or any(
            plan.rule.is_on_signs for plan in plans
        )
        sheet = QWidget()
        sheet.setLayout(
            column(
                found,
                *[alerts] * can_alert,
                *([_patterns_panel(patterns_png)] if patterns_png else []),
                *[Label(text, size=14, tint=MUTED, wrap=True) for text in notes],
                *added,
                None,
                spacing=10,
            )
        )
        area = scrolled(sheet)  # there may be many warnings
        header = Label(f"Calibration of {person[:40]}", size=26, bold=True)
        middle = column(header, (area, 1), row(self.help, None, *self.buttons.values()), spacing=10)
        self.setLayout(row(None, (middle, 8), None, margin=24))

    def _show_statistics(self, are_shown: bool) -> None:
        for label in self._statistics:
            label.setVisible(are_shown)
        self._fold.setText("Hide the statistics" if are_shown else "Show the statistics")
