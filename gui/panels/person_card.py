"""One person on the start page: their profile, their sessions and their stay."""

from datetime import datetime
from html import escape

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QComboBox, QHeaderView, QLayout, QTreeWidget, QTreeWidgetItem

from core.dimensions import DIMENSIONS
from core.status.history import lane_title
from core.status.person import SESSION_HEADINGS, UNNAMED, PersonRecord, SessionSummary
from core.status.stay import series_of
from gui.plots.stay import StayPlot
from gui.theme import DIMENSION, FAINT, MUTED, Card, ElidedLabel, Label, button, choice_box, column, heading, row

_MOST_OUTLOOK_LINES = 2
_NOBODY = "Choose a person on the left, or add one. A session can also be recorded without a name."
_SIGNAL_MEANS = "The share of the time outside baselines in which the signal was good or fair"
_NO_PROFILE = "No profile yet. Calibrate to estimate emotions; measured signs need none."


class _SessionTable(QTreeWidget):
    """Keeps Enter for opening a session, which the page would take for its main button too."""

    def keyPressEvent(self, event: QKeyEvent) -> None:
        super().keyPressEvent(event)
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and self.currentItem():
            event.accept()


def _session_item(session: SessionSummary) -> QTreeWidgetItem:
    """A session's row. Its tooltip has the whole account of the time that was watched."""
    item = QTreeWidgetItem(list(session.cells()))
    if not session.problem:
        item.setToolTip(SESSION_HEADINGS.index("Watched"), session.coverage.sentences())
    return item


class PersonCard(Card):
    """Shows a PersonRecord. Each button has a signal, which is about the person who is shown."""

    rename_chosen = Signal()
    details_chosen = Signal()
    export_chosen = Signal()
    erase_chosen = Signal()
    profile_chosen = Signal()
    rules_chosen = Signal()
    calibrate_chosen = Signal()
    review_chosen = Signal(str)  # the session's path
    table_chosen = Signal(list)  # the paths of the sessions that are to become one table
    report_chosen = Signal(list)  # or one report

    def __init__(self) -> None:
        super().__init__()
        self.record = PersonRecord("")
        parts = self._build_header(), self._build_profile(), (self._build_sessions(), 4)
        self.setLayout(column(*parts, (self._build_stay(), 5), margin=14))
        self.show_record(self.record)

    def _build_header(self) -> QLayout:
        self.name = ElidedLabel(size=22, bold=True)
        self._edit = button("Details\u2026", self.details_chosen.emit)
        self._rename = button("Rename\u2026", self.rename_chosen.emit)
        self._export = button("Export all\u2026", self.export_chosen.emit)
        self._erase = button("Erase\u2026", self.erase_chosen.emit)
        return row((self.name, 1), self._edit, self._rename, self._export, self._erase, spacing=6)

    def _build_profile(self) -> QLayout:
        self.headline = Label(size=14, wrap=True)
        self.standings = {name: Label(size=14, bold=True) for name in DIMENSIONS}
        self.outlook = Label(tint=MUTED, wrap=True)
        self.unfinished = Label(size=14, bold=True, wrap=True)
        self.calibrate = button("Calibrate", self.calibrate_chosen.emit)
        self._details = button("Validation", self.profile_chosen.emit)
        self._rules = button("Rules", self.rules_chosen.emit)
        self.details = ElidedLabel(tint=MUTED)
        first, second, third, fourth = self.standings.values()
        standings = column(row((first, 1), (second, 1)), row((third, 1), (fourth, 1)), spacing=0)
        buttons = row(self.calibrate, self._details, self._rules, None, spacing=6)
        return column(self.details, self.headline, standings, self.outlook, self.unfinished, buttons, spacing=4)

    def _build_sessions(self) -> QLayout:
        self.sessions = _SessionTable()
        self.sessions.setRootIsDecorated(False)
        self.sessions.setUniformRowHeights(True)
        self.sessions.setHeaderLabels(SESSION_HEADINGS)
        self.sessions.headerItem().setToolTip(SESSION_HEADINGS.index("Signal"), _SIGNAL_MEANS)
        self.sessions.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.sessions.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        self.sessions.itemActivated.connect(self._review_current)
        self._count = heading("")
        self._review = button("Review", self._review_current)
        self._report = button("Report of the stay\u2026", lambda: self.report_chosen.emit(self._wanted_paths()))
        self._table = button("Export to one table\u2026", lambda: self.table_chosen.emit(self._wanted_paths()))
        for each in (self._report, self._table):
            each.setToolTip("The selected sessions if several are, and otherwise all")
        actions = row(self._count, None, self._review, self._report, self._table, spacing=6)
        return column(actions, (self.sessions, 1), spacing=2)

    def _build_stay(self) -> QLayout:
        self.stay = StayPlot()
        self.series = choice_box([], "", tip="Whose lowest and highest values are drawn")
        self.series.setObjectName("small")
        self.series.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.series.activated.connect(lambda: self.stay.show_days(self.stay.days, self.series.currentData()))
        key = Label("yellow: in alert   \u25be mark", size=11, tint=MUTED)
        return column(row(heading("The stay, by time of day"), None, key, self.series), (self.stay, 1), spacing=4)

    def _show_stay(self, record: PersonRecord) -> None:
        days = record.days()
        self.series.clear()
        for name in series_of(days):
            self.series.addItem(lane_title(name), name)
        self.series.setVisible(bool(self.series.count()))
        self.stay.show_days(days, self.series.currentData() or "")

    def show_waiting(self, name: str) -> None:
        """Show only a name, while that person's files are read."""
        self.show_record(PersonRecord(name))
        self.headline.show_text("Reading\u2026")
        self.calibrate.hide()

    def show_record(self, record: PersonRecord) -> None:
        """Show a person."""
        self.record = record
        self.name.show_text(record.name or UNNAMED)
        self.details.show_text("  \u00b7  ".join(filter(None, [record.identifier, " ".join(record.notes.split())])))
        self.details.setVisible(bool(self.details.whole))
        for action in (self._edit, self._rename):
            action.setEnabled(bool(record.name))
        for action in (self._export, self._erase):
            action.setEnabled(bool(record.name or record.sessions))
        self._show_profile(record)
        self._show_sessions(record)
        self._show_stay(record)

    def _show_profile(self, record: PersonRecord) -> None:
        profile = record.profile
        absent = _NO_PROFILE if record.name else _NOBODY
        problems = [f"\u2717 {problem}" for problem in record.problems]
        self.headline.show_text("\n".join(problems or [profile.headline(datetime.now()) if profile else absent]))
        for name, label in self.standings.items():
            verdict = profile.verdicts.get(name) if profile else None
            if verdict and verdict.validated:
                label.show_text(f"\u2713 {name.capitalize()}", DIMENSION[name])
            else:
                label.show_text(f"\u2717 {name.capitalize()} {'not validated' if verdict else 'not rated'}", FAINT)
            label.setVisible(profile is not None)
        lines = record.outlook_lines()
        more = f" (and {len(lines) - _MOST_OUTLOOK_LINES} more)" if len(lines) > _MOST_OUTLOOK_LINES else ""
        self.outlook.show_text("\n".join(lines[:_MOST_OUTLOOK_LINES]) + more)
        self.unfinished.show_text(f"A calibration was stopped after {record.unfinished}.")
        self.unfinished.setVisible(bool(record.unfinished))
        self.calibrate.setText(calibrate_text(profile is not None, bool(record.unfinished)))
        self.calibrate.setVisible(bool(record.name))
        self._details.setText("Validation and upgrade" if profile and profile.can_be_upgraded else "Validation")
        self._rules.setText("Their own rules" if profile and profile.has_own_rules else "Rules")
        self._rules.setVisible(bool(record.name))
        self._details.setVisible(profile is not None)
        self.outlook.setVisible(bool(lines))
        self.outlook.setToolTip("".join(f"<div>{escape(line)}</div>" for line in lines) if more else "")

    def _show_sessions(self, record: PersonRecord) -> None:
        count = len(record.sessions)
        self._count.show_text({0: "No sessions yet", 1: "1 session"}.get(count, f"{count} sessions"))
        self.sessions.clear()
        self.sessions.addTopLevelItems([_session_item(session) for session in record.sessions])
        self.sessions.setHeaderHidden(not count)
        if newest := self.sessions.topLevelItem(0):
            self.sessions.setCurrentItem(newest)
        for action in (self._review, self._table):
            action.setEnabled(bool(count))
        self._report.setEnabled(bool(count and record.name))  # sessions without a name may be anyone's

    def _review_current(self) -> None:
        self.review_chosen.emit(self.record.sessions[self.sessions.currentIndex().row()].path)

    def _wanted_paths(self) -> list[str]:
        """The oldest first."""
        selected = [self.record.sessions[index.row()] for index in self.sessions.selectionModel().selectedRows()]
        wanted = selected if len(selected) > 1 else self.record.sessions
        return [session.path for session in reversed(self.record.sessions) if session in wanted and not session.problem]


def calibrate_text(has_profile: bool, is_unfinished: bool) -> str:
    """The words on the button that leads to a person's next round of calibration."""
    if is_unfinished:
        return "Go on calibrating"
    return "More trials" if has_profile else "Calibrate"
