"""Editing the alert rules, with what can be expected of each beside it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias, cast

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QGridLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QWidget,
)

from core.dimensions import DIMENSIONS
from core.live.events import Setup
from core.live.plans import RulePlan, plan_rules
from core.live.rules import BUILT_IN, HEART_LIMITS, RACING_HEART, SIDES, Limit, Priority, Rule, is_state_of_a_dimension
from core.signal.sign_table import HEART_RATE, SIGNS
from core.status.judgements import Offer, OwnRecord
from core.status.wording import OUTLOOK_MEANS, limits_text, prospects, title
from gui.panels.dialogs import Dialog
from gui.theme import MUTED, TEXT, Label, button, choice_box, column, fixed, heading, panel, row, sized

_LONGEST_PERSIST_SECONDS = 86_400  # a day
_NO_HISTORY = "No stored session of this person shows how often it would fire."
_ANY = "any"
_DIMENSION_LIMITS = _ANY, *SIDES, "<2", "<3", "<4", ">6", ">7", ">8"  # any other can be typed
# How a limit reads, and how it is written.
_COMPARISONS = {"% above rest": "+{}%", "% below rest": "-{}%", "or more": ">{}", "or less": "<{}"}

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

    def show_rule(self, rule: Rule) -> None:
        """Put another form of the same rule into the fields."""
        self.persist.setValue(rule.persist)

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
        return rule.without_default_limits()

    @property
    def is_finished(self) -> bool:
        """See `RuleRow.is_finished`."""
        states = self.rule.when.values()
        return bool(states) and all(map(is_state_of_a_dimension, states))

    def show_rule(self, rule: Rule) -> None:
        """See `RuleRow.show_rule`."""
        super().show_rule(rule)
        for name, box in self.sides.items():
            box.setCurrentText(rule.when.get(name, _ANY))


class SignRow(RuleRow):
    """Edits a rule on a measured sign. If a file gave it several, the first is edited and the others are kept."""

    def __init__(self, rule: Rule, is_new: bool, changed: Callable[[], object]) -> None:
        super().__init__(rule, is_new, changed)
        self.sign = choice_box([f"{sign.title}, {sign.unit}" for sign in SIGNS.values()], "")
        sized(self.sign, width=130)
        self.amount = fixed(QDoubleSpinBox(minimum=-1e5, maximum=1e5, decimals=2), width=90)
        self.comparison = choice_box(_COMPARISONS, "")
        self._others: dict[str, str] = {}
        self.show_rule(rule)
        condition = QWidget()
        also = [Label(f"and {replace(rule, when=self._others).condition}", 12, MUTED, wrap=True)] * bool(self._others)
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

    def show_rule(self, rule: Rule) -> None:
        """See `RuleRow.show_rule`."""
        super().show_rule(rule)
        (name, limit), *others = rule.written_limits.items()
        self._others = {other: rule.when[other] for other, _ in others}
        self.sign.setCurrentIndex(list(SIGNS).index(name))
        self.amount.setValue(limit.amount)
        self.comparison.setCurrentText(_comparison_of(limit))


def _comparison_of(limit: Limit) -> str:
    return list(_COMPARISONS)[2 * (not limit.is_relative) + (not limit.is_above)]


class RulesEditor(Dialog):
    """The dialog with a table of the rules. `apply` takes the edited rules, and returns what is wrong, or ""."""

    def __init__(
        self, parent: QWidget, setup: Setup, apply: Callable[[Sequence[Rule]], str], history: PastAlerts, own: OwnRecord
    ) -> None:
        self._own = own
        self._history = history
        self.rows: list[RuleRow] = []
        self._setup = setup
        self._grid = QGridLayout()
        self._table = self._build_table(setup.rules)
        hint = Label(_HINT, tint=MUTED, wrap=True)
        sign = HEART_RATE if setup.has_heart else "alpha"
        add = button("Add a rule on emotion", lambda: self._add_new_rule({}))
        add_sign = button("Add a rule on a sign", lambda: self._add_new_rule({sign: "+20%"}))
        self.add_racing = button("Watch for a racing heart", self._add_racing_heart)
        limits = [rule.written_limits.get(HEART_RATE) for rule in setup.rules]
        self.add_racing.setHidden(not setup.has_heart or any(limit and limit.is_relative for limit in limits))
        offers = [self._build_offer(offer) for offer in own.offers.values()]

        def apply_rows() -> str:
            return apply([each.rule for each in self.rows])

        adding = row(add, add_sign, self.add_racing, None)
        # Last, because a Dialog shows itself as soon as it is made.
        super().__init__(parent, "Alert rules", "Apply", apply_rows, hint, *offers, (self._table, 1), adding)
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
            record = self._own.words(each.rule.name)
            past = "Reading this person's sessions\u2026" if history is None else history
            each.show_plan(plan, f"Own record: {record}. {past}".strip() if record else past)
            if history is None:
                self._replan_timer.start()

    def _build_offer(self, offer: Offer) -> QWidget:
        """An offer only fills in its rule's row, and so changes nothing until the rules are applied."""

        def fill_in() -> None:
            for each in self.rows:
                if each.rule.name == offer.rule.name:
                    each.show_rule(offer.rule)
            use.setText("Filled in: now press Apply")

        use = button("Use this limit", fill_in)
        use.setAutoDefault(False)
        words = Label(f"{title(offer.rule.name)} was often judged wrong. {offer.words()}", bold=True, wrap=True)
        return panel(row((words, 1), use))

    def _add_racing_heart(self) -> None:
        self._add_row(RACING_HEART, is_new=False)
        self.add_racing.hide()
        self._show_last_row()

    def _build_table(self, rules: Sequence[Rule]) -> QScrollArea:
        for index, text in enumerate(_HEADINGS):
            self._grid.addWidget(heading(text), 0, index)
        self._grid.setColumnStretch(_HEADINGS.index(_OUTLOOK), 1)
        those_that_can_fire_first = sorted(rules, key=lambda rule: not (rule.is_on_signs or self._setup.verdicts))
        for rule in those_that_can_fire_first:
            self._add_row(rule, is_new=False)
        sheet = QWidget()
        sheet.setLayout(column(self._grid, None, margin=6))
        area = sized(QScrollArea(widgetResizable=True), width=1290, height=260 if self._own.offers else 350)
        area.setWidget(sheet)
        return area

    def _add_new_rule(self, when: dict[str, str]) -> None:
        self._add_row(Rule(f"rule {len(self.rows) + 1}", when), is_new=True)
        self._show_last_row()

    def _show_last_row(self) -> None:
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
        if any(rule.name == built_in.name for built_in in (*BUILT_IN, *HEART_LIMITS)):  # those can only be switched off
            rule_row.delete.hide()

    def _delete(self, rule_row: RuleRow) -> None:
        self.rows.remove(rule_row)
        for widget, _ in rule_row.cells:
            widget.hide()
        self._replan()
