"""The fields that edit one alert rule, on emotion or on measured signs."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

from PySide6.QtWidgets import QCheckBox, QDoubleSpinBox, QLineEdit, QPushButton, QWidget

from core.dimensions import DIMENSIONS
from core.live.outlook import RulePlan
from core.live.rules import Limit, Priority, Rule
from core.signal.sign_table import SIGNS
from core.status.wording import prospects
from gui.scaling import fixed, sized
from gui.theme import MUTED, TEXT, Label, choice_box, row

_LONGEST_PERSIST_SECONDS = 86_400  # a day
# How a limit reads, and how it is written.
_COMPARISONS = {"% above rest": "+{}%", "% below rest": "-{}%", "or more": ">{}", "or less": "<{}"}


def _seconds_box(seconds: float) -> QDoubleSpinBox:
    decimals = 0 if seconds % 1 == 0 else 2
    box = QDoubleSpinBox(maximum=_LONGEST_PERSIST_SECONDS, singleStep=5, decimals=decimals, suffix=" s")
    box.setValue(seconds)
    return fixed(box, width=84)


class _OptionalBox(QDoubleSpinBox):
    """A number, or a word for none at the bottom of its range."""

    def __init__(self, number: float | None, word: str, least: float, most: float) -> None:
        super().__init__(minimum=least, maximum=most, singleStep=0.05, decimals=2)
        self.setSpecialValueText(word)
        self.setValue(least if number is None else number)

    @property
    def number(self) -> float | None:
        return None if self.value() == self.minimum() else self.value()


class RuleRow:
    """What every rule's row has. `cells` has its widgets, each with the columns that it takes."""

    def __init__(self, rule: Rule, is_new: bool, changed: Callable[[], object]) -> None:
        self._rule = rule
        self.enabled = QCheckBox()
        self.enabled.setChecked(rule.enabled)
        self.name = sized(QLineEdit(rule.name, maxLength=40, readOnly=not is_new), width=105)
        self.persist = _seconds_box(rule.persist)
        self.priority = choice_box(["medium", "low"], rule.priority)
        self.status = sized(Label(size=12, wrap=True), width=180)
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

    def show_plan(self, plan: RulePlan | None, history: str = "") -> None:
        """Say what to expect of the rule, or without a plan that it is unfinished. `history` is how it has fared."""
        if plan is None:
            self.status.show_text("\u2717 Inactive: choose low or high", MUTED)
        elif plan.obstacle:
            self.status.show_text(f"\u2717 {prospects(plan)}. {history}".strip(". "), MUTED)
        else:
            self.status.show_text(f"\u2713 {history or prospects(plan)}", TEXT)


class EmotionRow(RuleRow):
    """Edits a rule on the dimensions."""

    def __init__(self, rule: Rule, is_new: bool, changed: Callable[[], object]) -> None:
        super().__init__(rule, is_new, changed)
        self.sides = {name: choice_box(["any", "low", "high"], rule.when.get(name, "any")) for name in DIMENSIONS}
        for box in self.sides.values():
            sized(box, width=76)
        self.budget = _OptionalBox(rule.false_per_hour, "shared", 0, 60)
        self.raise_at = _OptionalBox(rule.raise_at, "auto", 0.5, 0.99)
        self.clear_at = QDoubleSpinBox(maximum=0.99, singleStep=0.05, decimals=2)
        self.clear_at.setValue(rule.clear_at)
        thresholds = self.budget, self.raise_at, self.clear_at
        widgets = self.enabled, self.name, *self.sides.values(), self.persist, *thresholds
        self.cells = [(widget, 1) for widget in (*widgets, self.priority, self.status, self.delete)]
        edits = [side.currentTextChanged for side in self.sides.values()]
        for edit in (*edits, self.budget.valueChanged, self.raise_at.valueChanged):
            edit.connect(lambda *_: changed())

    @property
    def rule(self) -> Rule:
        """See `RuleRow.rule`."""
        sides = {name: box.currentText() for name, box in self.sides.items()}
        return replace(
            super().rule,
            when={name: side for name, side in sides.items() if side != "any"},
            false_per_hour=self.budget.number,
            raise_at=self.raise_at.number,
            clear_at=Rule.clear_at if self.raise_at.number is None else self.clear_at.value(),
        )

    def show_plan(self, plan: RulePlan | None, history: str = "") -> None:
        """Also grey the fields that have no effect."""
        is_fixed = self.raise_at.number is not None
        self.budget.setEnabled(not is_fixed)
        self.clear_at.setEnabled(is_fixed)
        super().show_plan(plan, history)


class SignRow(RuleRow):
    """Edits a rule on a measured sign. If a file gave it several, the first is edited and the others are kept."""

    def __init__(self, rule: Rule, is_new: bool, changed: Callable[[], object]) -> None:
        super().__init__(rule, is_new, changed)
        (name, limit), *others = rule.limits.items()
        self._others = {other: rule.when[other] for other, _ in others}
        self.sign = choice_box([f"{sign.title}, {sign.unit}" for sign in SIGNS.values()], "")
        sized(self.sign, width=130)
        self.sign.setCurrentIndex(list(SIGNS).index(name))
        self.amount = QDoubleSpinBox(minimum=-1e5, maximum=1e5, decimals=2)
        self.amount.setValue(limit.amount)
        fixed(self.amount, width=90)
        self.comparison = choice_box(_COMPARISONS, _comparison_of(limit))
        condition = QWidget()
        condition.setLayout(row((self.sign, 1), self.amount, self.comparison, spacing=4))
        also = Label(f"and {replace(rule, when=self._others).condition}" if others else "", 12, MUTED, wrap=True)
        self.cells = [(self.enabled, 1), (self.name, 1), (condition, len(DIMENSIONS)), (self.persist, 1), (also, 3)]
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
            name, limit = next(iter(self.rule.limits.items()))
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
