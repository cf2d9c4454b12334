"""Editing the alert rules, with the reason beside each that cannot fire."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import cast

from PySide6.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QGridLayout, QLineEdit, QScrollArea, QWidget

from core.calibration.validation import Verdict
from core.dimensions import DIMENSIONS
from core.live.rules import Priority, Rule, Side
from gui.panels.dialogs import Dialog
from gui.theme import MUTED, TEXT, Label, button, column, heading, row, sized

_HEADINGS = (
    "On",
    "Name",
    *(name.capitalize() for name in DIMENSIONS),
    "For",
    "Raise at",
    "Clear at",
    "Priority",
    "Status",
)
_LONGEST_PERSIST_SECONDS = 86_400  # a day
_HINT = (
    "An alert is raised when the probability of every chosen side has been above \u201cRaise at\u201d for so long. "
    "It clears when one has fallen below \u201cClear at\u201d."
)


def _choice_box(options: Sequence[str], current: str) -> QComboBox:
    box = QComboBox()
    box.addItems(options)
    box.setCurrentText(current)
    return box


def _seconds_box(seconds: float) -> QDoubleSpinBox:
    decimals = 0 if seconds % 1 == 0 else 2
    box = QDoubleSpinBox(maximum=_LONGEST_PERSIST_SECONDS, singleStep=5, decimals=decimals, suffix=" s")
    box.setValue(seconds)
    return box


def _probability_box(probability: float) -> QDoubleSpinBox:
    box = QDoubleSpinBox(maximum=0.99, singleStep=0.05, decimals=2)
    box.setValue(probability)
    return box


class RuleRow:
    """The fields that edit one rule. `widgets` has them in the order of the headings. Only a new rule can be named."""

    def __init__(self, rule: Rule, verdicts: Mapping[str, Verdict], is_new: bool) -> None:
        self._rule = rule
        self._verdicts = verdicts
        self.enabled = QCheckBox()
        self.enabled.setChecked(rule.enabled)
        self.name = sized(QLineEdit(rule.name, maxLength=40, readOnly=not is_new), width=105)
        self.sides = {name: _choice_box(["any", "low", "high"], rule.when.get(name, "any")) for name in DIMENSIONS}
        self.persist = _seconds_box(rule.persist)
        self.raise_at = _probability_box(rule.raise_at)
        self.clear_at = _probability_box(rule.clear_at)
        self.priority = _choice_box(["medium", "low"], rule.priority)
        self.status = Label(size=12, wrap=True)
        self.status.setMinimumWidth(210)
        self.widgets = [
            self.enabled,
            self.name,
            *self.sides.values(),
            self.persist,
            self.raise_at,
            self.clear_at,
            self.priority,
            self.status,
        ]
        self.enabled.toggled.connect(self._show_status)
        for side in self.sides.values():
            side.currentTextChanged.connect(self._show_status)
        self._show_status()

    @property
    def rule(self) -> Rule:
        """The rule as the fields now have it, not yet checked. What has no field keeps its former value."""
        sides = {name: box.currentText() for name, box in self.sides.items()}
        return replace(
            self._rule,
            name=self.name.text().strip(),
            when={name: cast(Side, side) for name, side in sides.items() if side != "any"},
            persist=self.persist.value(),
            raise_at=self.raise_at.value(),
            clear_at=self.clear_at.value(),
            priority=cast(Priority, self.priority.currentText()),
            enabled=self.enabled.isChecked(),
        )

    def _show_status(self, *_: object) -> None:
        """Say whether the rule can fire, and if not, why."""
        rule = self.rule
        reason = rule.obstacle(self._verdicts) if rule.when else "choose low or high"
        if reason:
            self.status.show_text(f"\u2717 Inactive: {reason}", MUTED)
        else:
            self.status.show_text("\u2713 Active", TEXT)


class RulesEditor(Dialog):
    """The dialog with a table of the rules. `apply` takes the edited rules, and returns what is wrong, or ""."""

    def __init__(
        self,
        parent: QWidget,
        rules: Sequence[Rule],
        verdicts: Mapping[str, Verdict],
        apply: Callable[[Sequence[Rule]], str],
    ) -> None:
        self.rows: list[RuleRow] = []
        self._verdicts = verdicts
        self._grid = QGridLayout()
        table = self._build_table(rules)
        hint = Label(_HINT, tint=MUTED, wrap=True)
        add = button("Add a rule", self._add_new_rule)

        def apply_rows() -> str:
            return apply([each.rule for each in self.rows])

        # Last, because a Dialog shows itself as soon as it is made.
        super().__init__(parent, "Alert rules", "Apply", apply_rows, hint, (table, 1), row(add, None))

    def _build_table(self, rules: Sequence[Rule]) -> QScrollArea:
        for index, text in enumerate(_HEADINGS):
            self._grid.addWidget(heading(text), 0, index)
        self._grid.setColumnStretch(_HEADINGS.index("Status"), 1)
        for rule in rules:
            self._add_row(rule, is_new=False)
        sheet = QWidget()
        sheet.setLayout(column(self._grid, None, margin=6))
        area = sized(QScrollArea(widgetResizable=True), width=1120, height=290)
        area.setWidget(sheet)
        return area

    def _add_new_rule(self) -> None:
        self._add_row(Rule(f"rule {len(self.rows) + 1}", {}), is_new=True)

    def _add_row(self, rule: Rule, is_new: bool) -> None:
        rule_row = RuleRow(rule, self._verdicts, is_new)
        self.rows.append(rule_row)
        for index, widget in enumerate(rule_row.widgets):
            self._grid.addWidget(widget, len(self.rows), index)  # row 0 has the headings
