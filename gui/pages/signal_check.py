"""The signal check, which says which electrodes to fix."""

from collections import Counter, deque

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QCheckBox, QComboBox, QLineEdit, QPlainTextEdit, QWidget

from core.live.events import Connected, Estimate, Setup, Trace
from core.signal.montage import CAPS
from core.status.board import Board
from core.status.wording import ADVICE, for_window
from gui.interfaces import Feed
from gui.pages.dashboard import FRAME_MILLISECONDS
from gui.plots.head_map import LETTERS, HeadMap
from gui.plots.traces import Traces
from gui.theme import MUTED, Label, Line, button, chip, column, heading, panel, row, sized

_STEADY_WINDOWS = 12  # a fault is listed when it is in half of so many, so that the list holds still
_AS_SENT = "as sent"


def _setting(options: list[str], current: str, width: int) -> QComboBox:
    box = sized(QComboBox(editable=True), width)
    box.addItems([_AS_SENT, *options])
    box.setCurrentText(current or _AS_SENT)
    return box


class SignalCheck(QWidget):
    """`settings` are the channels, unit and rate that the user has given, or empty."""

    back_chosen, calibrate_chosen, monitor_chosen = Signal(), Signal(), Signal()
    settings_chosen = Signal(str, str, str)

    def __init__(self, feed: Feed, person: str, settings: tuple[str, str, str]) -> None:
        super().__init__()
        self._feed, self.board = feed, Board()
        self._recent: deque[Estimate] = deque(maxlen=_STEADY_WINDOWS)
        self._warnings: tuple[str, ...] = ()
        self.head, self.traces, self.advice = HeadMap(), Traces(), QPlainTextEdit(readOnly=True)
        self.verdict, self._source, self._simulated = Label("", 20, bold=True), Line("", 15, MUTED), chip("SIMULATED")
        self._simulated.hide()
        options = list(CAPS), ["uV", "mV", "V"], ["125", "200", "250", "256", "500", "512"]
        self.settings = [_setting(*each) for each in zip(options, settings, (170, 80, 80), strict=True)]
        labelled = [
            part
            for pair in zip(map(Label, ("Cap or names", "Unit", "Rate")), self.settings, strict=True)
            for part in pair
        ]
        self.apply = button(
            "Apply",
            lambda: self.settings_chosen.emit(*(box.currentText().replace(_AS_SENT, "") for box in self.settings)),
        )
        self.baseline = QCheckBox("Begin with a minute of rest")
        self.baseline.setChecked(True)
        self.baseline.setHidden(not person)
        self.publish, self.bed = (
            QCheckBox("Publish to the ward as"),
            QLineEdit(placeholderText="bed, not a name", maxLength=40),
        )
        self.bed.setFixedWidth(130)
        self.publish.setToolTip("Anyone on the network can read the estimates and alerts.")
        self.calibrate = button("Calibrate", self.calibrate_chosen.emit, primary=not person)
        text = f"Monitor {person[:24].replace('&', '&&')}" if person else "Record the signal only"
        self.monitor = button(text, self.monitor_chosen.emit, primary=bool(person))

        legend = Label(
            "   ".join(f"{letter} {fault}" for fault, letter in LETTERS.items()) + "   \u25cf good", 12, MUTED
        )
        side = column(
            (panel(self.verdict, (self.advice, 1), margin=12), 2),
            (panel(heading("Cleaned EEG, with faulty channels interpolated"), (self.traces, 1)), 3),
            row(*labelled, self.apply, None),
        )
        header = row(Label("Signal check", 22, bold=True), self._simulated, (self._source, 1), spacing=12)
        footer = row(
            button("Back", self.back_chosen.emit),
            None,
            self.publish,
            self.bed,
            self.baseline,
            self.calibrate,
            self.monitor,
            spacing=12,
        )
        self.setLayout(
            column(header, (row((panel((self.head, 1), legend), 4), (side, 5)), 1), footer, spacing=12, margin=14)
        )
        self._timer = QTimer(self, interval=FRAME_MILLISECONDS)
        self._timer.timeout.connect(self._frame)
        self._timer.start()
        self._frame()

    def _frame(self) -> None:
        for event in self._feed.drain():
            self.board.update(event)
            if isinstance(event, Trace):
                self.traces.add(event)
            elif isinstance(event, Estimate):
                self._recent.append(event)
            elif isinstance(event, Setup):
                self.traces.set_channels(event.channels)
                self.head.set_channels(event.channels)
            elif isinstance(event, Connected):
                self._warnings = event.warnings
                self._simulated.setVisible(event.simulated)
                self._source.show_text(f"{event.name}, {event.rate:g} Hz")
        is_live = self.board.latest is not None
        counts = Counter(pair for estimate in self._recent for pair in estimate.faults.items())
        faults = (
            {name: fault for (name, fault), count in counts.items() if 2 * count >= len(self._recent)}
            if is_live
            else {}
        )
        self.head.set_faults(faults if is_live else None)
        verdict = (
            f"Fix {len(faults)} electrode{'s' * (len(faults) > 1)}" if faults else "\u2713 Every electrode is good"
        )
        self.verdict.show_text(
            verdict
            if is_live
            else "No signal"
            if self._feed.state == "Ended" or self.board.alerts
            else "Connecting\u2026"
        )
        by_fault = {fault: [name for name in faults if faults[name] == fault] for fault in ADVICE}
        lines = [f"{', '.join(sorted(names))}: {fault}. {ADVICE[fault]}" for fault, names in by_fault.items() if names]
        lines += [*(alert.message for alert in self.board.alerts if alert.rule != "poor-signal"), *self._warnings]
        if (text := "\n\n".join(map(for_window, lines))) != self.advice.toPlainText():
            self.advice.setPlainText(text)
        for action in (self.calibrate, self.monitor):
            action.setEnabled(is_live)
