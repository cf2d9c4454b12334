"""The signal check, which says which electrodes to fix, and takes what a stream or file leaves out or gets wrong."""

from collections.abc import Iterable
from typing import NamedTuple

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QCheckBox, QComboBox, QLayout, QLineEdit, QWidget

from core.live.events import Connected, Event, Setup, Trace
from core.signal.montage import CAPS
from gui.interfaces import Feed
from gui.pages.dashboard import FRAME_MILLISECONDS
from gui.pages.shell import Page
from gui.panels.electrodes import Electrodes
from gui.panels.signal_panel import SignalPanel
from gui.theme import (
    MUTED,
    ElidedLabel,
    Label,
    button,
    button_text,
    chip,
    choice_box,
    column,
    fixed,
    row,
    set_primary,
    sized,
)

_AS_GIVEN = "as given"  # the choice that leaves a setting to the source
_UNITS = "uV", "mV", "V"
_COMMON_RATES = "125", "200", "250", "256", "500", "512"  # Hz

_HELP = """
The head: is seen from above, nose up. A lettered electrode is faulty, and the lines under the head say what to do. A \
few faulty ones are filled in from their neighbours; with more than a quarter, nothing is estimated.

The EEG: is shown raw here, so a dead electrode is a flat line. With closed eyes, the spectrum should peak near 10 Hz \
and the alpha map should light up at the back. A peak at 50 or 60 Hz is mains hum.

Cap, unit, rate and heart lead: set these only if the amplifier's program leaves them out or gets them wrong.

A minute of rest: is the reference for the estimates and the measured signs. The person sits still, with open eyes.

The ward: give the bed a label to send its alerts to the ward's screen. Leave it empty to send nothing.
"""


class Typed(NamedTuple):
    """The settings as text. Each is empty if it is left to the source."""

    channels: str = ""
    unit: str = ""
    rate: str = ""
    heart: str = ""


def _setting_box(options: Iterable[str], current: str, width: int) -> QComboBox:
    box = sized(QComboBox(editable=True), width)
    box.addItems([_AS_GIVEN, *options])
    box.setCurrentText(current or _AS_GIVEN)
    return box


class StreamSettings(QWidget):
    """A row of boxes, in each of which a setting is chosen or typed."""

    def __init__(self, typed: Typed) -> None:
        super().__init__()
        self.channels = _setting_box(CAPS, typed.channels, width=150)
        self.unit = _setting_box(_UNITS, typed.unit, width=95)
        self.rate = _setting_box(_COMMON_RATES, typed.rate, width=95)
        self.heart = _setting_box(["none"], typed.heart, width=130)
        others = Label("Unit"), self.unit, Label("Rate"), self.rate, Label("Heart lead"), self.heart
        self.setLayout(row(Label("Cap or names"), (self.channels, 1), *others))

    @property
    def typed(self) -> Typed:
        """What the boxes now say."""
        boxes = self.channels, self.unit, self.rate, self.heart
        return Typed(*(box.currentText().replace(_AS_GIVEN, "").strip() for box in boxes))


class SignalCheck(Page):
    """The page before calibrating or monitoring: it shows the live signal, and how to mend each faulty electrode.

    `person` is the chosen person's name, or empty. `settings` are those that the user has given for the stream.
    """

    back_chosen = Signal()
    calibrate_chosen = Signal()
    monitor_chosen = Signal()
    signs_chosen = Signal()
    key_chosen = Signal()
    settings_chosen = Signal(Typed)

    def __init__(self, feed: Feed, person: str, settings: Typed) -> None:
        super().__init__("The signal check", _HELP)
        self._feed = feed
        self._person = person
        self.electrodes = Electrodes()
        self.board = self.electrodes.board
        self.eeg = SignalPanel(is_raw=True, has_electrodes=False)
        body = row((self.electrodes, 1), (self.eeg, 2))
        rows = self._build_header(), (body, 1), self._build_settings(settings), self._build_footer()
        self.setLayout(column(*rows, margin=10))

        self._timer = QTimer(self, interval=FRAME_MILLISECONDS)
        self._timer.timeout.connect(self._frame)
        self._timer.start()
        self._frame()

    def _build_header(self) -> QLayout:
        self._simulated = chip("SIMULATED")
        self._simulated.hide()
        self._source = ElidedLabel(size=15, tint=MUTED)
        title = f"Signal check: {self._person[:40]}" if self._person else "Signal check"
        return row(Label(title, size=22, bold=True), self._simulated, (self._source, 1), self.help, spacing=12)

    def _build_settings(self, settings: Typed) -> QLayout:
        self.settings = StreamSettings(settings)
        self.apply = button("Apply", lambda: self.settings_chosen.emit(self.settings.typed))
        self.markers = sized(choice_box(["none"], "none"), 170)
        self._markers_hint = ElidedLabel(tint=MUTED)
        return row(self.settings, self.apply, Label("    Marker stream"), self.markers, (self._markers_hint, 1))

    def _build_footer(self) -> QLayout:
        back = button("Back", self.back_chosen.emit, key="Esc")
        self.bed = fixed(QLineEdit(placeholderText="a bed, not a name", maxLength=40), width=140)
        self.bed.setToolTip("Leave this empty to publish nothing.")
        self.ward_key = button("Ward key", self.key_chosen.emit)
        self.baseline = QCheckBox("Begin with a minute of rest")
        self.baseline.setChecked(True)
        self.calibrate = button("Calibrate", self.calibrate_chosen.emit)
        self.monitor = button("Monitor", self.monitor_chosen.emit)
        self.signs_only = button("Monitor signs only", self.signs_chosen.emit)
        self.signs_only.setToolTip("Leave the profile out, and watch the measured signs and their rules.")
        ward = row(Label("Publish to the ward as"), self.bed, self.ward_key)
        return row(back, None, ward, self.baseline, self.calibrate, self.signs_only, self.monitor, spacing=12)

    def offer_ways_on(self, calibrate_text: str, has_profile: bool, calibrates_first: bool) -> None:
        """Name the buttons that lead on from here, and choose the main one."""
        self.calibrate.setText(calibrate_text)
        self.monitor.setText(button_text(f"Monitor {self._person[:20]}") if has_profile else "Monitor signs only")
        self.signs_only.setVisible(has_profile)
        self.main_button = self.calibrate if calibrates_first else self.monitor
        set_primary(self.main_button, True)

    def prefer_signs(self) -> None:
        """Make monitoring without the profile the main way on."""
        set_primary(self.monitor, False)
        self.main_button = self.signs_only
        set_primary(self.signs_only, True)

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

    def offer_leads(self, names: Iterable[str]) -> None:
        """Add channels or streams to the choice of a heart lead."""
        box = self.settings.heart
        offered = [box.itemText(index) for index in range(box.count())]
        box.addItems([name for name in dict.fromkeys(names) if name not in offered])
        self.electrodes.other_leads = [box.itemText(index) for index in range(2, box.count())]

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Enter in a setting applies it, and does not lead on."""
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and self.settings.isAncestorOf(self.focusWidget()):
            self.apply.click()
        else:
            super().keyPressEvent(event)

    def _frame(self) -> None:
        """Take in the feed's new events, and bring the page up to date."""
        for event in self._feed.drain():
            self._take_event(event)
        self.electrodes.refresh(has_ended=self._feed.state == "Ended")
        for action in (self.calibrate, self.signs_only, self.monitor):
            action.setEnabled(self.board.latest is not None)

    def _take_event(self, event: Event) -> None:
        self.electrodes.take(event)
        if isinstance(event, Trace):
            self.eeg.add(event)
        elif isinstance(event, Setup):
            self.eeg.set_channels(event.channels)
        elif isinstance(event, Connected):
            self._simulated.setVisible(event.simulated)
            self.offer_leads(event.leads)
            self._source.show_text(f"{event.name}, {event.rate:g} Hz")
