"""Editing the alert rules, with the reason beside each that cannot fire."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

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


def _choice(options: Sequence[str], current: str) -> QComboBox:
    box = QComboBox()
    box.addItems(options)
    box.setCurrentText(current)
    return box


def _number(value: float, most: float, step: float, decimals: int, suffix: str = "") -> QDoubleSpinBox:
    box = QDoubleSpinBox(maximum=most, singleStep=step, decimals=decimals, suffix=suffix)
    box.setValue(value)
    return box


class RuleRow:
    def __init__(self, rule: Rule, verdicts: Mapping[str, Verdict], is_new: bool) -> None:
        self._rule, self._verdicts = rule, verdicts
        self.enabled, self.name = QCheckBox(), sized(QLineEdit(rule.name, maxLength=40, readOnly=not is_new), 105)
        self.enabled.setChecked(rule.enabled)
        self.sides = {name: _choice(["any", "low", "high"], rule.when.get(name, "any")) for name in DIMENSIONS}
        self.persist = _number(rule.persist, 86_400, 5, 0 if rule.persist % 1 == 0 else 2, " s")
        self.raise_at, self.clear_at = (_number(value, 0.99, 0.05, 2) for value in (rule.raise_at, rule.clear_at))
        self.priority, self.status = _choice(["medium", "low"], rule.priority), Label(size=12, wrap=True)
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
        for signal in (self.enabled.toggled, *(side.currentTextChanged for side in self.sides.values())):
            signal.connect(self._explain)
        self._explain()

    @property
    def rule(self) -> Rule:
        when = {name: cast(Side, side.currentText()) for name, side in self.sides.items() if side.currentIndex()}
        numbers: dict[str, Any] = {name: getattr(self, name).value() for name in ("persist", "raise_at", "clear_at")}
        priority = cast(Priority, self.priority.currentText())
        return replace(
            self._rule,
            name=self.name.text().strip(),
            when=when,
            priority=priority,
            enabled=self.enabled.isChecked(),
            **numbers,
        )

    def _explain(self, *_: object) -> None:
        reason = self.rule.obstacle(self._verdicts) if self.rule.when else "choose low or high"
        self.status.show_text(f"\u2717 Inactive: {reason}" if reason else "\u2713 Active", MUTED if reason else TEXT)


class RulesEditor(Dialog):
    def __init__(
        self,
        parent: QWidget,
        rules: Sequence[Rule],
        verdicts: Mapping[str, Verdict],
        apply: Callable[[Sequence[Rule]], str],
    ) -> None:
        self.rows: list[RuleRow] = []
        self._verdicts, self._grid = verdicts, QGridLayout()
        for index, text in enumerate(_HEADINGS):
            self._grid.addWidget(heading(text), 0, index)
        self._grid.setColumnStretch(len(_HEADINGS) - 1, 1)
        for rule in rules:
            self._add(rule, is_new=False)
        table, area = QWidget(), sized(QScrollArea(widgetResizable=True), 1120, 290)
        table.setLayout(column(self._grid, None, margin=6))
        area.setWidget(table)
        hint = Label(
            "An alert is raised when the probability of every chosen side has been above \u201cRaise at\u201d "
            "for so long. "
            "It clears when one has fallen below \u201cClear at\u201d.",
            tint=MUTED,
            wrap=True,
        )
        add = button("Add a rule", lambda: self._add(Rule(f"rule {len(self.rows) + 1}", {}), is_new=True))
        super().__init__(
            parent,
            "Alert rules",
            "Apply",
            lambda: apply([each.rule for each in self.rows]),
            hint,
            (area, 1),
            row(add, None),
        )

    def _add(self, rule: Rule, is_new: bool) -> None:
        self.rows.append(RuleRow(rule, self._verdicts, is_new))
        for index, widget in enumerate(self.rows[-1].widgets):
            self._grid.addWidget(widget, len(self.rows), index)
