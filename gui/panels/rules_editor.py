"""Editing the alert rules, with what can be expected of each beside it."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QGridLayout, QScrollArea, QWidget

from core.dimensions import DIMENSIONS
from core.live.events import Setup
from core.live.plans import RulePlan, plan_rules
from core.live.rules import BUILT_IN, Rule
from core.signal.sign_table import HEART_RATE
from core.status.wording import OUTLOOK_MEANS
from gui.panels.dialogs import Dialog
from gui.panels.rule_rows import EmotionRow, RuleRow, SignRow
from gui.scaling import sized
from gui.theme import MUTED, Label, button, column, heading, row

# Says how often a rule would have fired in the person's stored sessions, or None until that is known.
PastAlerts: TypeAlias = Callable[[RulePlan], str | None]

_OUTLOOK = "Limits and outlook"
_HEADINGS = "On", "Name", *(name.capitalize() for name in DIMENSIONS), "For", "Priority", _OUTLOOK, ""
_REPLAN_MILLISECONDS = 150  # after the last edit
_HINT = (
    "A rule fires when everything that it names has been beyond its limit for most of its time. \u201clow\u201d and "
    "\u201chigh\u201d take limits that suit this person's ratings, and also catch a sudden change. A limit such as >7 "
    f"stands still. {OUTLOOK_MEANS}"
)


class RulesEditor(Dialog):
    """The dialog with a table of the rules. `apply` takes the edited rules, and returns what is wrong, or ""."""

    def __init__(
        self, parent: QWidget, setup: Setup, apply: Callable[[Sequence[Rule]], str], history: PastAlerts
    ) -> None:
        self._history = history
        self.rows: list[RuleRow] = []
        self._setup = setup
        self._grid = QGridLayout()
        self._table = self._build_table(setup.rules)
        hint = Label(_HINT, tint=MUTED, wrap=True)
        sign = HEART_RATE if setup.has_heart else "alpha"
        add = button("Add a rule on emotion", lambda: self._add_new_rule({}))
        add_sign = button("Add a rule on a sign", lambda: self._add_new_rule({sign: "+20%"}))

        def apply_rows() -> str:
            return apply([each.rule for each in self.rows])

        # Last, because a Dialog shows itself as soon as it is made.
        super().__init__(parent, "Alert rules", "Apply", apply_rows, hint, (self._table, 1), row(add, add_sign, None))
        self._replan_timer = QTimer(self, singleShot=True, interval=_REPLAN_MILLISECONDS)
        self._replan_timer.timeout.connect(self._replan)
        self._replan()

    def _replan(self) -> None:
        """Work out every row's limits and outlook anew."""
        finished = [each for each in self.rows if each.is_finished]
        setup = self._setup
        rules = [each.rule for each in finished]
        plans = plan_rules(rules, setup.verdicts, setup.profile, setup.measured, setup.sitting)
        plan_of = dict(zip(finished, plans, strict=True))
        for each in self.rows:
            plan = plan_of.get(each)
            history = self._history(plan) if plan and len(plan.limits) == len(plan.rule.when) else ""
            each.show_plan(plan, "Reading this person's sessions\u2026" if history is None else history)
            if history is None:
                self._replan_timer.start()

    def _build_table(self, rules: Sequence[Rule]) -> QScrollArea:
        for index, text in enumerate(_HEADINGS):
            self._grid.addWidget(heading(text), 0, index)
        self._grid.setColumnStretch(_HEADINGS.index(_OUTLOOK), 1)
        those_that_can_fire_first = sorted(rules, key=lambda rule: not (rule.is_on_signs or self._setup.verdicts))
        for rule in those_that_can_fire_first:
            self._add_row(rule, is_new=False)
        sheet = QWidget()
        sheet.setLayout(column(self._grid, None, margin=6))
        area = sized(QScrollArea(widgetResizable=True), width=1290, height=350)
        area.setWidget(sheet)
        return area

    def _add_new_rule(self, when: dict[str, str]) -> None:
        self._add_row(Rule(f"rule {len(self.rows) + 1}", when), is_new=True)
        self._replan()
        name = self.rows[-1].name
        name.setFocus()
        QTimer.singleShot(_REPLAN_MILLISECONDS, self, lambda: self._table.ensureWidgetVisible(name))  # once laid out

    def _add_row(self, rule: Rule, is_new: bool) -> None:
        rule_row = (SignRow if rule.is_on_signs else EmotionRow)(rule, is_new, lambda: self._replan_timer.start())
        self.rows.append(rule_row)
        grid_row = self._grid.rowCount()
        grid_column = 0
        for widget, n_columns in rule_row.cells:
            self._grid.addWidget(widget, grid_row, grid_column, 1, n_columns)
            grid_column += n_columns
        rule_row.delete.clicked.connect(lambda: self._delete(rule_row))
        if any(rule.name == built_in.name for built_in in BUILT_IN):  # those can only be switched off
            rule_row.delete.hide()

    def _delete(self, rule_row: RuleRow) -> None:
        self.rows.remove(rule_row)
        for widget, _ in rule_row.cells:
            widget.hide()
        self._replan()
