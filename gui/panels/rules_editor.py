"""Editing the alert rules, with what can be expected of each beside it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import (
    QCheckBox,
    QDoubleSpinBox,
    QGridLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QWidget,
)

from core.dimensions import DIMENSIONS
from core.live.events import Setup
from core.live.outlook import SHARED_BUDGET, RulePlan, plan_rules
from core.live.rules import BUILT_IN, Priority, Rule, Side
from core.status.wording import OUTLOOK_MEANS, prospects
from gui.panels.dialogs import Dialog
from gui.scaling import sized
from gui.theme import MUTED, TEXT, Label, button, choice_box, column, heading, row

_HEADINGS = (
    "On",
    "Name",
    *(name.capitalize() for name in DIMENSIONS),
    "For",
    "False alerts\nan hour",
    "Raise at",
    "Clear at",
    "Priority",
    "Outlook",
    "",
)
_LONGEST_PERSIST_SECONDS = 86_400  # a day
_REPLAN_MILLISECONDS = 150  # after the last edit
_HINT = (
    "Each rule is made as sensitive as its false alerts allow. Those set to \u201cshared\u201d have "
    f"{SHARED_BUDGET:g} an hour between them. To fix a rule at a probability instead, set \u201cRaise at\u201d. "
    f"{OUTLOOK_MEANS}"
)


def _seconds_box(seconds: float) -> QDoubleSpinBox:
    decimals = 0 if seconds % 1 == 0 else 2
    box = QDoubleSpinBox(maximum=_LONGEST_PERSIST_SECONDS, singleStep=5, decimals=decimals, suffix=" s")
    box.setValue(seconds)
    return box


def _probability_box(probability: float) -> QDoubleSpinBox:
    box = QDoubleSpinBox(maximum=0.99, singleStep=0.05, decimals=2)
    box.setValue(probability)
    return box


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
    """The fields that edit one rule. `widgets` has them in the order of the headings. Only a new rule can be named."""

    def __init__(self, rule: Rule, is_new: bool, changed: Callable[[], object]) -> None:
        self._rule = rule
        self.enabled = QCheckBox()
        self.enabled.setChecked(rule.enabled)
        self.name = sized(QLineEdit(rule.name, maxLength=40, readOnly=not is_new), width=105)
        self.sides = {name: choice_box(["any", "low", "high"], rule.when.get(name, "any")) for name in DIMENSIONS}
        self.persist = _seconds_box(rule.persist)
        self.budget = _OptionalBox(rule.false_per_hour, "shared", 0, 60)
        self.raise_at = _OptionalBox(rule.raise_at, "auto", 0.5, 0.99)
        self.clear_at = _probability_box(rule.clear_at)
        self.priority = choice_box(["medium", "low"], rule.priority)
        self.status = Label(size=12, wrap=True)
        sized(self.status, width=200)
        self.delete = QPushButton("Delete", autoDefault=False)
        self.widgets = [
            self.enabled,
            self.name,
            *self.sides.values(),
            self.persist,
            self.budget,
            self.raise_at,
            self.clear_at,
            self.priority,
            self.status,
            self.delete,
        ]
        edits = [self.enabled.toggled, *(side.currentTextChanged for side in self.sides.values())]
        edits += [box.valueChanged for box in (self.persist, self.budget, self.raise_at)]
        for edit in edits:
            edit.connect(lambda *_: changed())

    @property
    def rule(self) -> Rule:
        """The rule as the fields now have it, not yet checked. What has no field keeps its former value."""
        sides = {name: box.currentText() for name, box in self.sides.items()}
        return replace(
            self._rule,
            name=self.name.text().strip(),
            when={name: cast(Side, side) for name, side in sides.items() if side != "any"},
            persist=self.persist.value(),
            false_per_hour=self.budget.number,
            raise_at=self.raise_at.number,
            clear_at=Rule.clear_at if self.raise_at.number is None else self.clear_at.value(),
            priority=cast(Priority, self.priority.currentText()),
            enabled=self.enabled.isChecked(),
        )

    def show_plan(self, plan: RulePlan | None) -> None:
        """Say what to expect of the rule, or without a plan that it is unfinished. Fields without effect are greyed."""
        is_fixed = self.raise_at.number is not None
        self.budget.setEnabled(not is_fixed)
        self.clear_at.setEnabled(is_fixed)
        if plan is None:
            self.status.show_text("\u2717 Inactive: choose low or high", MUTED)
        elif plan.obstacle:
            self.status.show_text(f"\u2717 {prospects(plan)}", MUTED)
        else:
            self.status.show_text(f"\u2713 {prospects(plan)}", TEXT)


class RulesEditor(Dialog):
    """The dialog with a table of the rules. `apply` takes the edited rules, and returns what is wrong, or ""."""

    def __init__(self, parent: QWidget, setup: Setup, apply: Callable[[Sequence[Rule]], str]) -> None:
        self.rows: list[RuleRow] = []
        self._setup = setup
        self._grid = QGridLayout()
        self._table = self._build_table(setup.rules)
        hint = Label(_HINT, tint=MUTED, wrap=True)
        add = button("Add a rule", self._add_new_rule)

        def apply_rows() -> str:
            return apply([each.rule for each in self.rows])

        # Last, because a Dialog shows itself as soon as it is made.
        super().__init__(parent, "Alert rules", "Apply", apply_rows, hint, (self._table, 1), row(add, None))
        self._replan_timer = QTimer(self, singleShot=True, interval=_REPLAN_MILLISECONDS)
        self._replan_timer.timeout.connect(self._replan)
        self._replan()

    def _replan(self) -> None:
        """Work out every row's outlook anew, since rules that share a budget affect each other."""
        finished = [each for each in self.rows if each.rule.when]
        plans = plan_rules([each.rule for each in finished], self._setup.verdicts, self._setup.evidence)
        plan_of = dict(zip(finished, plans, strict=True))
        for each in self.rows:
            each.show_plan(plan_of.get(each))

    def _build_table(self, rules: Sequence[Rule]) -> QScrollArea:
        for index, text in enumerate(_HEADINGS):
            self._grid.addWidget(heading(text), 0, index)
        self._grid.setColumnStretch(_HEADINGS.index("Outlook"), 1)
        for rule in rules:
            self._add_row(rule, is_new=False)
        sheet = QWidget()
        sheet.setLayout(column(self._grid, None, margin=6))
        area = sized(QScrollArea(widgetResizable=True), width=1290, height=390)
        area.setWidget(sheet)
        return area

    def _add_new_rule(self) -> None:
        self._add_row(Rule(f"rule {len(self.rows) + 1}", {}), is_new=True)
        self._replan()
        name = self.rows[-1].name
        name.setFocus()
        QTimer.singleShot(_REPLAN_MILLISECONDS, self, lambda: self._table.ensureWidgetVisible(name))  # once laid out

    def _add_row(self, rule: Rule, is_new: bool) -> None:
        rule_row = RuleRow(rule, is_new, lambda: self._replan_timer.start())
        self.rows.append(rule_row)
        grid_row = self._grid.rowCount()
        for index, widget in enumerate(rule_row.widgets):
            self._grid.addWidget(widget, grid_row, index)
        rule_row.delete.clicked.connect(lambda: self._delete(rule_row))
        if any(rule.name == built_in.name for built_in in BUILT_IN):  # those can only be switched off
            rule_row.delete.hide()

    def _delete(self, rule_row: RuleRow) -> None:
        self.rows.remove(rule_row)
        for widget in rule_row.widgets:
            widget.hide()
        self._replan()
