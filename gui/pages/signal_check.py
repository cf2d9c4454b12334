"""The signal check, which says which electrodes to fix."""

from collections import Counter, deque
from collections.abc import Iterable, Mapping

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QCheckBox, QComboBox, QLayout, QLineEdit, QPlainTextEdit, QWidget

from core.live.events import Connected, Estimate, Event, Setup, Trace
from core.signal.montage import CAPS
from core.status.board import Board
from core.status.wording import ADVICE, flags_as_fields
from gui.interfaces import Feed
from gui.pages.dashboard import FRAME_MILLISECONDS
from gui.plots.head_map import LETTERS, HeadMap
from gui.plots.traces import Traces
from gui.theme import MUTED, ElidedLabel, Label, button, chip, column, heading, panel, row, sized

_STEADY_WINDOWS = 12  # a fault is listed when it is in half of so many EEG windows, so that the list holds still
_AS_SENT = "as sent"  # the choice that leaves a setting to the stream
_UNITS = "uV", "mV", "V"
_COMMON_RATES = "125", "200", "250", "256", "500", "512"  # Hz


def _setting_box(options: Iterable[str], current: str, width: int) -> QComboBox:
    """A box in which one setting of the stream is chosen or typed."""
    box = sized(QComboBox(editable=True), width)
    box.addItems([_AS_SENT, *options])
    box.setCurrentText(current or _AS_SENT)
    return box


class SignalCheck(QWidget):
    """The page before calibrating or monitoring: it shows the live signal, and how to mend each faulty electrode.

    `person` names the chosen profile, or is empty. `settings` are the channels, unit and rate that the user has
    given, each empty if it is left to the stream.
    """

    back_chosen = Signal()
    calibrate_chosen = Signal()
    monitor_chosen = Signal()
    key_chosen = Signal()
    settings_chosen = Signal(str, str, str)  # in the form of `settings`

    def __init__(self, feed: Feed, person: str, settings: tuple[str, str, str]) -> None:
        super().__init__()
        self._feed = feed
        self.board = Board()
        self._recent: deque[Estimate] = deque(maxlen=_STEADY_WINDOWS)
        self._warnings: tuple[str, ...] = ()

        header = self._build_header()
        head_panel = self._build_head_panel()
        side = column((self._build_advice_panel(), 2), (self._build_eeg_panel(), 3), self._build_settings(settings))
        body = row((head_panel, 4), (side, 5))
        footer = self._build_footer(person)
        self.setLayout(column(header, (body, 1), footer, spacing=12, margin=14))

        self._timer = QTimer(self, interval=FRAME_MILLISECONDS)
        self._timer.timeout.connect(self._frame)
        self._timer.start()
        self._frame()

    def _build_header(self) -> QLayout:
        self._simulated = chip("SIMULATED")
        self._simulated.hide()
        self._source = ElidedLabel(size=15, tint=MUTED)
        return row(Label("Signal check", size=22, bold=True), self._simulated, (self._source, 1), spacing=12)

    def _build_head_panel(self) -> QWidget:
        self.head = HeadMap()
        keys = [f"{letter} {fault}" for fault, letter in LETTERS.items()]
        legend = Label("   ".join([*keys, "\u25cf good"]), size=12, tint=MUTED)
        return panel((self.head, 1), legend)

    def _build_advice_panel(self) -> QWidget:
        self.verdict = Label(size=20, bold=True)
        self.advice = QPlainTextEdit(readOnly=True)
        return panel(self.verdict, (self.advice, 1), margin=12)

    def _build_eeg_panel(self) -> QWidget:
        self.traces = Traces()
        return panel(heading("Cleaned EEG, with faulty channels interpolated"), (self.traces, 1))

    def _build_settings(self, settings: tuple[str, str, str]) -> QLayout:
        channels, unit, rate = settings
        channels_box = _setting_box(CAPS, channels, width=170)
        unit_box = _setting_box(_UNITS, unit, width=80)
        rate_box = _setting_box(_COMMON_RATES, rate, width=80)
        self.settings = [channels_box, unit_box, rate_box]
        self.apply = button("Apply", self._apply_settings)
        self.markers = sized(QComboBox(), 170)
        self.markers.addItem("none")
        self._markers_hint = Label(tint=MUTED)
        signal = row(
            Label("Cap or names"), channels_box, Label("Unit"), unit_box, Label("Rate"), rate_box, self.apply, None
        )
        return column(signal, row(Label("Marker stream"), self.markers, (self._markers_hint, 1)))

    @property
    def chosen_markers(self) -> list[str]:
        """The name of the marker stream that is to be recorded, if one is."""
        return [self.markers.currentText()] if self.markers.currentIndex() > 0 else []

    def offer_markers(self, names: Iterable[str]) -> None:
        """Add marker streams to the choice. One that goes stays in it, since its program may be started again."""
        offered = [self.markers.itemText(index) for index in range(1, self.markers.count())]
        self.markers.addItems(sorted(set(names) - set(offered)))
        is_overlooked = self.markers.count() > 1 and not self.chosen_markers
        self._markers_hint.show_text("One is there. Choose it to record it." if is_overlooked else "")

    def _build_footer(self, person: str) -> QLayout:
        """The ways on from here. The main one is to monitor a person who has a profile, and otherwise to calibrate."""
        back = button("Back", self.back_chosen.emit)
        self.bed = QLineEdit(placeholderText="a bed, not a name", maxLength=40)
        self.bed.setToolTip("Leave this empty to publish nothing.")
        self.bed.setFixedWidth(140)
        self.ward_key = button("Ward key", self.key_chosen.emit)
        self.baseline = QCheckBox("Begin with a minute of rest")
        self.baseline.setChecked(True)
        self.baseline.setHidden(not person)
        self.calibrate = button("Calibrate", self.calibrate_chosen.emit, primary=not person)
        name = person[:24].replace("&", "&&")  # on a button, a single & would mark a shortcut
        text = f"Monitor {name}" if person else "Record the signal only"
        self.monitor = button(text, self.monitor_chosen.emit, primary=bool(person))
        ward = row(Label("Publish to the ward as"), self.bed, self.ward_key)
        return row(back, None, ward, self.baseline, self.calibrate, self.monitor, spacing=12)

    def _apply_settings(self) -> None:
        texts = [box.currentText().replace(_AS_SENT, "") for box in self.settings]
        self.settings_chosen.emit(*texts)

    def _frame(self) -> None:
        """Take in the feed's new events, and bring the page up to date."""
        for event in self._feed.drain():
            self._take_event(event)
        is_live = self.board.latest is not None
        faults = self._steady_faults() if is_live else {}
        self.head.set_faults(faults if is_live else None)
        self.verdict.show_text(self._verdict_text(faults, is_live))
        advice = self._advice_text(faults)
        if advice != self.advice.toPlainText():  # setting it again would lose the user's place in it
            self.advice.setPlainText(advice)
        for action in (self.calibrate, self.monitor):
            action.setEnabled(is_live)

    def _take_event(self, event: Event) -> None:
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

    def _steady_faults(self) -> dict[str, str]:
        """The faults, by channel, that at least half of the recent EEG windows have."""
        counts = Counter(pair for estimate in self._recent for pair in estimate.faults.items())
        return {channel: fault for (channel, fault), count in counts.items() if 2 * count >= len(self._recent)}

    def _verdict_text(self, faults: Mapping[str, str], is_live: bool) -> str:
        if not is_live:
            is_lost = self._feed.state == "Ended" or self.board.alerts
            return "No signal" if is_lost else "Connecting\u2026"
        if not faults:
            return "\u2713 Every electrode is good"
        noun = "electrode" if len(faults) == 1 else "electrodes"
        return f"Fix {len(faults)} {noun}"

    def _advice_text(self, faults: Mapping[str, str]) -> str:
        """A paragraph for each kind of fault, then the alerts that say more than that, then the stream's warnings."""
        paragraphs = []
        for fault, remedy in ADVICE.items():
            channels = sorted(channel for channel in faults if faults[channel] == fault)
            if channels:
                paragraphs.append(f"{', '.join(channels)}: {fault}. {remedy}")
        paragraphs += [alert.message for alert in self.board.alerts if alert.rule != "poor-signal"]
        paragraphs += self._warnings
        return "\n\n".join(flags_as_fields(paragraph) for paragraph in paragraphs)
