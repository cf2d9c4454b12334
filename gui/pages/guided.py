"""A guided calibration: the operator's view of the signal, and the participant's."""

from collections.abc import Callable

from PySide6.QtCore import QEvent, QObject, Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent, QGuiApplication, QKeyEvent, QScreen, QShortcut
from PySide6.QtWidgets import QLayout, QStackedWidget, QWidget

from core.calibration.protocol import Step
from core.live.events import SIGN_LOST, Alert, Setup, Trace
from gui.interfaces import Feed, Guide
from gui.pages.shell import Page
from gui.panels.alarm import Banner, SoundButton
from gui.panels.charting import signed
from gui.panels.dialogs import CloseGuard, Dialog
from gui.panels.electrodes import Electrodes
from gui.panels.participant_view import WAITING_PHASES, ParticipantView, progress_text
from gui.panels.signal_panel import SignalPanel
from gui.theme import MUTED, ElidedLabel, Label, button, chip, column, row

_FRAME_MILLISECONDS = 30
_HELP = """
A trial: is a cross to look at, a stimulus, and four ratings of how the person felt during it. Any can be skipped.

Poor signal: a trial with too little usable signal is offered again.

Two screens: the person sees only the stimuli on the second, while this one shows the signal. With one screen, \
\u201cSignal\u201d pauses the calibration and shows it.

Stopping: loses nothing but the trial under way. The start page offers to go on, today or another day.

Keys: 1 to 9 rate a row, Enter goes on, F2 shows the signal, and Esc stops.
"""


def other_screen(window: QWidget) -> QScreen | None:
    """A screen that this window is not on, if there is one."""
    return next((screen for screen in QGuiApplication.screens() if screen is not window.screen()), None)


def _status_text(step: Step, signal: str, is_private: bool) -> str:
    """What the operator is told. On a screen that the participant shares, nothing moves during a trial."""
    if not step.has_signal:
        return "Waiting for the signal\u2026"
    if step.phase in (*WAITING_PHASES, "rating"):
        waiting = "The person is rating" if step.phase == "rating" else " ".join(step.message.split())
        return f"{progress_text(step)}. {waiting}" if is_private else signal
    if is_private and step.stimulus:
        return f"{progress_text(step)}: {step.stimulus.name}, {step.remaining:.0f} s left"
    return f"Rest, {step.remaining:.0f} s left" if step.phase == "rest" else ""


class Guided(Page):
    """Takes a participant through a calibration. With a second `screen`, their view fills that."""

    finished = Signal()  # the trials so far are to become a profile
    paused = Signal()  # the calibration was stopped, to go on later
    failed = Signal(str)  # why a stimulus could not be shown; its trial is skipped

    def __init__(self, guide: Guide, feed: Feed, screen: QScreen | None = None) -> None:
        super().__init__("Calibration", _HELP)
        self._guide = guide
        self._feed = feed
        self.step: Step | None = None
        self._close_guard = CloseGuard(self, self._ask_to_close)
        self.participant = ParticipantView(guide)
        self.electrodes = Electrodes()
        self.eeg = SignalPanel(is_raw=True, has_electrodes=False)
        self._operator = QWidget()
        self._operator.setLayout(row((self.electrodes, 1), (self.eeg, 2)))
        self._views = QStackedWidget()
        self._views.addWidget(self._operator)
        self.setLayout(column(self._build_banner(), (self._views, 1), self._build_footer(), margin=10))
        self.main_button = self.participant.proceed
        if screen:
            self._move_participant_to(screen)
        else:
            self._views.setCurrentIndex(self._views.addWidget(self.participant))

        self._timer = QTimer(self, interval=_FRAME_MILLISECONDS)
        self._timer.timeout.connect(self._frame)
        self._timer.start()

    def _build_banner(self) -> Banner:
        """The banner is seen only while an alert on a sign, such as the heart rate, waits for someone."""
        self.banner = Banner()
        self.banner.hide()
        self.sound = SoundButton(lambda _: None)
        self.banner.parts.addWidget(self.sound)
        self.banner.parts.addWidget(button("Acknowledge", self._acknowledge))
        return self.banner

    def _waiting_alerts(self) -> list[Alert]:
        return [alert for alert in self.electrodes.board.log.waiting if alert.kind == "sign" or alert.rule == SIGN_LOST]

    def _show_alerts(self) -> None:
        waiting = self._waiting_alerts()
        active = [alert for alert in waiting if not alert.unseen]
        self.banner.setVisible(bool(waiting))
        self.banner.show_alerts(active, "", [alert for alert in waiting if alert.unseen])
        self.sound.follow(active)

    def _acknowledge(self) -> None:
        def store(name: str) -> None:
            for alert in self._waiting_alerts():
                self._guide.acknowledge(alert.rule, name, alert.unseen)

        signed(self, store)

    def _build_footer(self) -> QLayout:
        self.stop = button("Stop", self._ask_to_stop, key="Esc")
        self._simulated = chip("SIMULATED")
        self._simulated.hide()
        self.status = ElidedLabel(size=14, tint=MUTED)
        self.skip = button("Skip this one", self._guide.skip)
        self.signal_view = button("Signal", self._switch_views, key="F2")
        self.signal_view.setCheckable(True)
        return row(self.stop, self._simulated, (self.status, 1), self.skip, self.signal_view, self.help, spacing=10)

    def _move_participant_to(self, screen: QScreen) -> None:
        view = self.participant
        view.setParent(self, Qt.WindowType.Window)
        view.setContentsMargins(24, 24, 24, 24)
        view.setScreen(screen)
        view.setGeometry(screen.geometry())
        view.installEventFilter(self)
        QShortcut("Esc", view, self._ask_to_stop)
        view.showFullScreen()
        self.signal_view.hide()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """The participant's window must not be closed while trials go on unseen."""
        if event.type() == QEvent.Type.Close and event.spontaneous():
            event.ignore()
            self._ask_to_stop()
            return True
        return False

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.step and self.step.phase not in ("welcome", "done"):
            self._close_guard.guard(event)

    def _ask_to_close(self, close: Callable[[], None]) -> Dialog:
        self._guide.interrupt()
        text = Label("The finished trials are stored, and the calibration can go on from here another time.")
        return Dialog(self, "Close during the calibration?", "Close the program", close, text)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if self.participant.isWindow() and event.text().isdigit():
            self.participant.keyPressEvent(event)
        else:
            super().keyPressEvent(event)

    def _switch_views(self) -> None:
        """On one screen, look at the signal or go back. A trial that the participant cannot see must not run."""
        shows_signal = self.signal_view.isChecked()
        if shows_signal:
            self._guide.interrupt()
        self._views.setCurrentWidget(self._operator if shows_signal else self.participant)

    def _frame(self) -> None:
        """Ask the guide where the calibration stands, and show that."""
        self._show_signal()
        self._show_alerts()
        step = self.step = self._guide.step()
        self.participant.show_step(step)
        self._simulated.setVisible(step.simulated)
        self.skip.setVisible(step.stimulus is not None and self.participant.isVisible())
        self.skip.setText("Skip these" if step.phase == "before-everyday" else "Skip this one")
        self.status.show_text(_status_text(step, self.electrodes.board.signal, self.participant.isWindow()))
        if step.phase == "stimulus" and self.participant.stimulus.problem:  # such a trial must not be rated
            self.failed.emit(self.participant.stimulus.problem)
            self._guide.skip()
        elif step.phase == "done":
            self._timer.stop()
            self.finished.emit()

    def _show_signal(self) -> None:
        for event in self._feed.drain():
            self.electrodes.take(event)
            if isinstance(event, Trace):
                self.eeg.add(event)
            elif isinstance(event, Setup):
                self.eeg.set_channels(event.channels)
        self.electrodes.refresh(has_ended=self._feed.state == "Ended")

    def _ask_to_stop(self) -> None:
        """Offer to stop for now, or to finish early. The stimulus ends at once, before any question is asked."""
        self._guide.interrupt()
        text = Label("The finished trials are stored, and the calibration can go on from here.")
        finish = button("Finish with the trials so far", self.finished.emit)
        finish.setEnabled(bool(self.step and self.step.finished))
        dialog = Dialog(
            self, "Stop the calibration?", "Stop, and go on later", self.paused.emit, text, row(finish, None)
        )
        finish.clicked.connect(dialog.close)
