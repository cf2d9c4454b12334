"""Looking back while monitoring: the EEG and the heart's lead at any moment, beside the alerts and marks."""

from concurrent.futures import Future

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QWidget

from core.errors import InputError
from core.live.events import Trace
from core.status.board import StatusBoard
from core.status.history import History
from core.status.wording import episode_text
from gui.interfaces import Controls, Feed
from gui.panels.charting import EventList, ask_for_mark, lines_of
from gui.panels.signal_panel import STILL_SECONDS, SignalPanel
from gui.theme import TEXT, button, panel, row, set_primary

_LIST_MILLISECONDS = 500
_IDLE_MILLISECONDS = 180_000  # after which the live EEG comes back by itself, unless a note is being typed
_WAIT_MILLISECONDS = 20  # between looks at whether the EEG has been read


class LookBack(QWidget):
    """Takes the place of the live EEG and the log, until the user goes back to those. Monitoring goes on meanwhile."""

    moved = Signal(float)  # the time that is shown
    left = Signal()

    def __init__(self, feed: Feed, controls: Controls, board: StatusBoard, history: History) -> None:
        super().__init__()
        self.time = 0.0
        self._feed = feed
        self._controls = controls
        self._board = board
        self._history = history
        self._reading: Future[Trace] | None = None
        self.eeg = SignalPanel(has_electrodes=False, is_swept=False)
        self.eeg.hide_side()
        self.events = EventList(controls.chart)
        self.events.chosen.connect(lambda line: self._show_moment(line.time))
        back = button("Back to live", self.left.emit, key="Esc")
        set_primary(back, True)
        earlier = button("\u25c0", lambda: self.look_at(self.time - STILL_SECONDS / 2))
        later = button("\u25b6", lambda: self.look_at(self.time + STILL_SECONDS / 2))
        self.eeg.add_controls(earlier, later, button("Mark here", self._ask_for_mark), back)
        self.setLayout(row((self.eeg, 1), (panel(self.events), 1)))
        self._waiting = QTimer(self, interval=_WAIT_MILLISECONDS)
        self._waiting.timeout.connect(self._take_eeg)
        self._listing = QTimer(self, interval=_LIST_MILLISECONDS)
        self._listing.timeout.connect(lambda: self.list_events() if self.isVisible() else None)
        self._listing.start()
        self._idle = QTimer(self, interval=_IDLE_MILLISECONDS)
        self._idle.timeout.connect(lambda: None if self.events.note.text() else self.left.emit())

    def look_at(self, time: float) -> None:
        """Show a moment of the session, with the alert that was up then."""
        self.list_events()
        self.events.choose_alert_at(min(time, self._board.time))
        self._show_moment(time)

    def list_events(self) -> None:
        """Bring the list of alerts and marks up to date."""
        day_clock = self._board.day_clock
        lines = lines_of(self._board.log.episodes, self._history.markers, lambda each: episode_text(each, day_clock))
        self.events.show_lines(lines, day_clock)

    def _show_moment(self, time: float) -> None:
        self.time = min(max(0, time), self._board.time)
        start = max(0, min(self.time - STILL_SECONDS / 2, self._board.time - STILL_SECONDS))
        self._reading = self._feed.look_back(start, start + STILL_SECONDS)
        self._waiting.start()
        self._idle.start()
        self.moved.emit(self.time)

    def _take_eeg(self) -> None:
        if not (self._reading and self._reading.done()):
            return
        self._waiting.stop()
        try:
            trace = self._reading.result()
        except InputError as error:
            self.eeg.set_channels(())
            self.eeg.caption.show_text(str(error), TEXT)
            return
        self.eeg.set_channels(self._board.setup.channels if self._board.setup else ())
        self.eeg.show_still(trace, self.time, self._board.day_clock)
        self.eeg.caption.show_text(f"Not live. {self.eeg.caption.whole}", TEXT)

    def _ask_for_mark(self) -> None:
        board = self._board
        ask_for_mark(
            self, self.time, board.time, board.day_clock, board.setup.rules if board.setup else (), self._controls.chart
        )
