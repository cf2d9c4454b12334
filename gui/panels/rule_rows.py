"""The fields that edit one alert rule, on emotion or on measured signs."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

from PySide6.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QLineEdit, QPushButton, QWidget

from core.dimensions import DIMENSIONS
from core.live.plans import RulePlan
from core.live.rules import SIDES, Limit, Priority, Rule, is_state_of_a_dimension
from core.signal.sign_table import SIGNS
from core.status.wording import limits_text, prospects
from gui.scaling import fixed, sized
from gui.theme import MUTED, TEXT, Label, choice_box, column, row

_LONGEST_PERSIST_SECONDS = 86_400  # a day
_NO_HISTORY = "No stored session of this person shows how often it would fire."
_ANY = "any"
_DIMENSION_LIMITS = _ANY, *SIDES, "<2", "<3", "<4", ">6", ">7", ">8"  # any other can be typed
# How a limit reads, and how it is written.
_COMPARISONS = {"% above rest": "+{}%", "% below rest": "-{}%", "or more": ">{}", "or less": "<{}"}


def _seconds_box(seconds: float) -> QDoubleSpinBox:
    decimals = 0 if seconds % 1 == 0 else 2
    box = QDoubleSpinBox(maximum=_LONGEST_PERSIST_SECONDS, singleStep=5, decimals=decimals, suffix=" s")
    box.setValue(seconds)
    return fixed(box, width=84)


class RuleRow:
    """What every rule's row has. `cells` has its widgets, each with the columns that it takes."""

    def __init__(self, rule: Rule, is_new: bool, changed: Callable[[], object]) -> None:
        self._rule = rule
        self.enabled = QCheckBox()
        self.enabled.setChecked(rule.enabled)
        self.name = sized(QLineEdit(rule.name, maxLength=40, readOnly=not is_new), width=105)
        self.persist = _seconds_box(rule.persist)
        self.priority = choice_box(["medium", "low"], rule.priority)
        self.status = sized(Label(size=12, wrap=True), width=330)
        self.delete = QPushButton("Delete", autoDefault=False)
        self.cells: list[tuple[QWidget, int]] = []
        for edit in (self.enabled.toggled, self.persist.valueChanged):
            edit.connect(lambda *_: changed())

    @property
    def rule(self) -> Rule:
        """The rule as the fields now have it, not yet checked. What has no field keeps its former value."""
        return replace(
            self._rule,
            name=self.name.text().strip(),
            persist=self.persist.value(),
            priority=cast(Priority, self.priority.currentText()),
            enabled=self.enabled.isChecked(),
        )

    @property
    def is_finished(self) -> bool:
        """Whether the fields make a rule that can be planned."""
        return True

    def show_plan(self, plan: RulePlan | None, history: str = "") -> None:
        """Say what to expect of the rule, or without a plan that it is unfinished. `history` is how it has fared."""
        if plan is None:
            self.status.show_text("\u2717 Inactive: choose low or high, or type a limit such as >7", MUTED)
        elif plan.obstacle:
            self.status.show_text(f"\u2717 {prospects(plan)}. {history}".strip(". "), MUTED)
        elif plan.rule.is_on_signs:
            self.status.show_text(f"\u2713 {history or _NO_HISTORY}", TEXT)
        else:
            self.status.show_text(
                f"\u2713 {limits_text(plan).capitalize()}. {prospects(plan)}. {history}".strip(), TEXT
            )


class EmotionRow(RuleRow):
    """Edits a rule on the dimensions. Each has the default limit of a side, a limit of its own, or none."""

    def __init__(self, rule: Rule, is_new: bool, changed: Callable[[], object]) -> None:
        super().__init__(rule, is_new, changed)
        self.sides = {name: sized(choice_box(_DIMENSION_LIMITS, _ANY), width=84) for name in DIMENSIONS}
        for name, box in self.sides.items():
            box.setEditable(True)
            box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            box.setCurrentText(rule.when.get(name, _ANY))
            box.currentTextChanged.connect(lambda *_: changed())
        widgets = self.enabled, self.name, *self.sides.values(), self.persist, self.priority, self.status, self.delete
        self.cells = [(widget, 1) for widget in widgets]

    @property
    def rule(self) -> Rule:
        """See `RuleRow.rule`. The settings that place a side's limit are dropped with the last side."""
        texts = {name: box.currentText().strip().lower() for name, box in self.sides.items()}
        order = dict.fromkeys([*self._rule.when, *texts])
        rule = replace(super().rule, when={name: texts[name] for name in order if texts[name] not in (_ANY, "")})
        if any(text in SIDES for text in texts.values()):
            return rule
        return replace(rule, false_per_hour=None, raise_at=None, clear_at=Rule.clear_at)

    @property
    def is_finished(self) -> bool:
        """See `RuleRow.is_finished`."""
        states = self.rule.when.values()
        return bool(states) and all(map(is_state_of_a_dimension, states))


class SignRow(RuleRow):
    """Edits a rule on a measured sign. If a file gave it several, the first is edited and the others are kept."""

    def __init__(self, rule: Rule, is_new: bool, changed: Callable[[], object]) -> None:
        super().__init__(rule, is_new, changed)
        (name, limit), *others = rule.written_limits.items()
        self._others = {other: rule.when[other] for other, _ in others}
        self.sign = choice_box([f"{sign.title}, {sign.unit}" for sign in SIGNS.values()], "")
        sized(self.sign, width=130)
        self.sign.setCurrentIndex(list(SIGNS).index(name))
        self.amount = QDoubleSpinBox(minimum=-1e5, maximum=1e5, decimals=2)
        self.amount.setValue(limit.amount)
        fixed(self.amount, width=90)
        self.comparison = choice_box(_COMPARISONS, _comparison_of(limit))
        condition = QWidget()
        also = [Label(f"and {replace(rule, when=self._others).condition}", 12, MUTED, wrap=True)] if others else []
        condition.setLayout(column(row((self.sign, 1), self.amount, self.comparison, spacing=4), *also, spacing=2))
        self.cells = [(self.enabled, 1), (self.name, 1), (condition, len(DIMENSIONS)), (self.persist, 1)]
        self.cells += [(self.priority, 1), (self.status, 1), (self.delete, 1)]
        for edit in (self.sign.currentTextChanged, self.amount.valueChanged, self.comparison.currentTextChanged):
            edit.connect(lambda *_: changed())
            if is_new:
                edit.connect(lambda *_: self._suggest_name())
        if is_new:
            self._suggest_name()

    def _suggest_name(self) -> None:
        """Name a new rule for what it watches, until the user types a name, since the alert will bear it."""
        if not self.name.isModified():
            name, limit = next(iter(self.rule.written_limits.items()))
            self.name.setText(f"{'high' if limit.is_above else 'low'} {SIGNS[name].title.lower()}")

    @property
    def rule(self) -> Rule:
        """See `RuleRow.rule`."""
        form = _COMPARISONS[self.comparison.currentText()]
        amount = abs(self.amount.value()) if form.endswith("%") else self.amount.value()
        edited = {list(SIGNS)[self.sign.currentIndex()]: form.format(f"{amount:g}")}
        return replace(
            super().rule, when=edited | {name: text for name, text in self._others.items() if name not in edited}
        )


def _comparison_of(limit: Limit) -> str:
    return list(_COMPARISONS)[2 * (not limit.is_relative) + (not limit.is_above)]
