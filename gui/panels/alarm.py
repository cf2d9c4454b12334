"""How an alert calls for attention: the banner, which has one size and one place, and the sound."""

import math
import shutil
import sys
import time
import wave
from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
from PySide6.QtCore import QObject, QProcess, QRect, Qt, QTemporaryDir, QTimer, Signal
from PySide6.QtGui import QFontMetrics, QResizeEvent
from PySide6.QtWidgets import QApplication, QFrame, QPushButton, QSizePolicy

from core.arrays import Floats
from core.live.events import Alert
from core.status.bed_status import Sound
from core.status.clocks import clock
from core.status.wording import alert_title
from gui.theme import (
    BACKGROUND,
    LINE,
    MUTED,
    PANEL,
    PRIORITY,
    TECHNICAL,
    TEXT,
    Label,
    column,
    fixed,
    font,
    row,
    scaled,
    sized,
)

_KINDS = {"emotional": "Emotional alert", "sign": "Measured sign", "technical": "Technical alert"}
_HEADLINE_FORMS = (21, 1), (17, 1), (17, 2), (14, 3), (11, 4)  # the size of its type and its most lines, as tried
SOUND_NEWS = {
    "on": "Sound is on again.",
    "paused": "Sound paused for two minutes.",
    "failing": "Sound cannot be played, so alerts may not be heard here. Check the speakers and the sound settings.",
}

PAUSE_SECONDS = 120.0
_REPEAT_SECONDS = {"medium": 15.0, "low": 60.0}  # by priority
_PITCHES = {"medium": (523, 659, 523), "low": (523, 440)}  # Hz: three notes or two
_PLAYERS = "afplay", "pw-play", "paplay", "aplay"  # Qt's own audio needs libraries that may be missing
_HUNG_MILLISECONDS = 4000  # after which a player has failed; a chime takes one second
_RATE = 22_050  # Hz
_NOTE_SECONDS = 0.2
_SILENT_SAMPLES = _RATE // 10  # after each note
_AMPLITUDE = 9000  # of the fundamental; with its harmonics it stays well within 16 bits


def symbol(alert: Alert) -> str:
    """A mark that tells an alert without colour: "!!" or "!", a cog if technical, a tick, or a ring if unseen."""
    if alert.unseen:
        return "\u25cb"
    if alert.state == "acknowledged":
        return "\u2713"
    if alert.kind == "technical":
        return "\u2699"
    return "!!" if alert.priority == "medium" else "!"


def tint_of(alert: Alert) -> str:
    """An alert's colour: that of its priority if it is about the person, and else a plain one."""
    return TECHNICAL if alert.kind == "technical" else PRIORITY[alert.priority]


def _colours(alert: Alert | None) -> tuple[str, str, str]:
    """The banner's fill, edge and text. A raised alert fills it; an acknowledged one only outlines it."""
    if alert is None:
        return PANEL, LINE, MUTED
    tint = tint_of(alert)
    if alert.state == "raised":
        return tint, tint, BACKGROUND
    return PANEL, tint, TEXT


def _name(alert: Alert) -> str:
    standing = " (ended unseen)" if alert.unseen else " (acknowledged)" * (alert.state == "acknowledged")
    return alert_title(alert) + standing


class _Headline(Label):
    """Shows names whole: in smaller type and on more lines if need be, and at last with a count of those left out."""

    reshaped = Signal()

    def __init__(self) -> None:
        super().__init__(size=_HEADLINE_FORMS[0][0], bold=True, wrap=True)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.whole = ""
        self.n_lines = 1
        self._names: Sequence[str] = ()

    def show_names(self, names: Sequence[str], tint: str) -> None:
        """Show these names, of which the first matter most."""
        self.show_text(self.text(), tint)
        if names != self._names:
            self._names = names
            self.whole = _joined(names)
            self._fit()

    def resizeEvent(self, event: QResizeEvent) -> None:
        if event.size().width() != event.oldSize().width():
            self._fit()

    def _fit(self) -> None:
        names = self._names
        fewer = (_joined([*names[:count], f"and {len(names) - count} more"]) for count in range(len(names) - 1, 0, -1))
        attempts = chain(
            ((self.whole, form) for form in _HEADLINE_FORMS), ((text, _HEADLINE_FORMS[-2]) for text in fewer)
        )
        last_resort = self.whole, _HEADLINE_FORMS[-1]
        text, (size, self.n_lines) = next((each for each in attempts if self._fits(each[0], *each[1])), last_resort)
        self.show_text(text)
        if size != self.property("pixels"):
            self.set_size(size)
        self.reshaped.emit()

    def _fits(self, text: str, size: int, n_lines: int) -> bool:
        metrics = QFontMetrics(font(size, bold=True))
        room = QRect(0, 0, self.width() - scaled(4), 0)
        needed = metrics.boundingRect(room, Qt.TextFlag.TextWordWrap, text)
        return needed.width() <= room.width() and needed.height() < (n_lines + 0.5) * metrics.lineSpacing()


def _joined(names: Sequence[str]) -> str:
    return "  \u00b7  ".join(names)


class Banner(QFrame):
    """Names the active alerts and explains the most urgent. A page may add controls to its layout, `parts`."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        fixed(self, height=68)
        self.mark = fixed(Label(size=28, bold=True), width=34)
        self.headline = _Headline()
        self.detail = Label(size=13, wrap=True)
        self.detail.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.headline.reshaped.connect(self._show_detail_if_there_is_room)
        words = column(None, self.headline, self.detail, None, spacing=0)
        self.parts = row(self.mark, (words, 1))
        self.parts.setContentsMargins(14, 0, 10, 0)
        self.setLayout(self.parts)
        self._style_sheet = ""

    def show_alerts(self, alerts: Sequence[Alert], calm: str, unseen: Sequence[Alert] = ()) -> None:
        """Show the alerts, the most urgent first, and quietly those that ended `unseen`; or else the words `calm`."""
        first = next(iter([*alerts, *unseen]), None)
        fill, edge, ink = _colours(first)
        line = "dashed" if first and first.kind == "technical" and fill == PANEL else "solid"
        style_sheet = f"QFrame#banner {{ background: {fill}; border: 2px {line} {edge}; border-radius: 6px; }}"
        if style_sheet != self._style_sheet:
            self._style_sheet = style_sheet
            self.setStyleSheet(style_sheet)
        detail = f"{_KINDS[alerts[0].kind]}. {alerts[0].message}" if alerts else ""
        if unseen and not alerts:
            detail = "This came and went while nobody was looking. See the handover for when."
        self.mark.show_text(symbol(first) if first else "", ink)
        self.headline.show_names([_name(alert) for alert in (*alerts, *unseen)] or [calm], ink)
        self.detail.show_text(detail, ink)
        self._show_detail_if_there_is_room()

    def _show_detail_if_there_is_room(self) -> None:
        self.detail.setVisible(bool(self.detail.text()) and self.headline.n_lines == 1)


def _note(pitch: int) -> Floats:
    """One note of a chime: the first three harmonics of a pitch in Hz, faded in and out so that it does not click."""
    times = np.arange(round(_NOTE_SECONDS * _RATE)) / _RATE
    tone = sum(np.sin(2 * np.pi * pitch * harmonic * times) / harmonic for harmonic in (1, 2, 3))
    envelope = np.hanning(len(times)) ** 0.3
    note: Floats = tone * envelope
    return note


def write_chime(path: Path, priority: str) -> None:
    """Write the chime of an alert priority as a mono, 16-bit WAV file."""
    notes = [_note(pitch) for pitch in _PITCHES[priority]]
    spaced = np.pad(notes, ((0, 0), (0, _SILENT_SAMPLES)))  # (n_notes, n_samples)
    samples = (_AMPLITUDE * spaced).astype("<i2")
    with wave.open(str(path), "wb") as file:
        file.setnchannels(1)
        file.setsampwidth(samples.itemsize)
        file.setframerate(_RATE)
        file.writeframes(samples.tobytes())


class Chime:
    """Plays the chimes, for as long as `owner` lives. If one player fails the next is tried, and at last the beep.

    `is_failing` says that no player is installed, or that none could play the last chime.
    """

    def __init__(self, owner: QObject) -> None:
        self._folder = QTemporaryDir()
        self._programs = [name for name in _PLAYERS if shutil.which(name)]  # the last that worked is first
        self.is_failing = sys.platform != "win32" and not self._programs
        self._untried: list[str] = []
        self._path = Path()
        self._player = QProcess(owner)
        self._player.finished.connect(self._take_outcome)
        self._player.errorOccurred.connect(self._take_error)
        self._patience = QTimer(owner, singleShot=True, interval=_HUNG_MILLISECONDS)
        self._patience.timeout.connect(self._player.kill)

    def play(self, priority: str) -> None:
        """Start the chime of a priority without waiting for it, unless the last is still sounding."""
        if self._player.state() != QProcess.ProcessState.NotRunning:
            return
        self._path = Path(self._folder.filePath(f"{priority}.wav"))
        try:
            if not self._path.exists():
                write_chime(self._path, priority)
        except OSError:
            self._give_up()
            return
        if sys.platform == "win32":
            import winsound

            try:
                winsound.PlaySound(str(self._path), winsound.SND_FILENAME | winsound.SND_ASYNC)
                self.is_failing = False
            except RuntimeError:  # as without a sound device
                self._give_up()
        else:
            self._untried = list(self._programs)
            self._try_next_player()

    def _try_next_player(self) -> None:
        if self._untried:
            self._patience.start()
            self._player.start(self._untried.pop(0), [str(self._path)])
        else:
            self._give_up()

    def _take_outcome(self, exit_code: int, status: QProcess.ExitStatus) -> None:
        self._patience.stop()
        if exit_code or status != QProcess.ExitStatus.NormalExit:
            self._try_next_player()
        else:
            self.is_failing = False
            self._programs.sort(key=lambda name: name != self._player.program())

    def _take_error(self, error: QProcess.ProcessError) -> None:
        if error == QProcess.ProcessError.FailedToStart:  # which is the only error that no outcome follows
            self._try_next_player()

    def _give_up(self) -> None:
        self.is_failing = True
        QApplication.beep()


class SoundButton(QPushButton):
    """Sounds a chime while an alert is raised and not acknowledged. A click pauses that for two minutes.

    `tell` is told whenever the sound is paused, fails, or is on again.
    """

    def __init__(self, tell: Callable[[Sound], None]) -> None:
        super().__init__("Pause sound")
        sized(self, width=130)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.clicked.connect(self._toggle_pause)
        self._tell = tell
        self._told: Sound = "on"
        self._chime = Chime(self)
        # Both times are by `time.monotonic`.
        self._paused_until = 0.0  # 0 while the sound is on
        self._next_chime = 0.0
        self._sounded: set[Alert] = set()  # the alerts that the last chime was for

    def follow(self, alerts: Sequence[Alert]) -> None:
        """Chime if an alert is new or a repeat is due, and count a pause down. Call it on every frame."""
        now = time.monotonic()
        if 0 < self._paused_until <= now:
            self._toggle_pause()
        self._show_state()

        raised = [alert for alert in alerts if alert.state == "raised"]
        if not raised or self._paused_until:
            return
        has_new_alert = not self._sounded.issuperset(raised)
        if has_new_alert or now >= self._next_chime:
            priority = "medium" if any(alert.priority == "medium" for alert in raised) else "low"
            self._next_chime = now + _REPEAT_SECONDS[priority]
            self._sounded = set(raised)
            self.play(priority)

    def play(self, priority: str) -> None:
        """Start the chime of a priority."""
        self._chime.play(priority)

    def _show_state(self) -> None:
        sound: Sound = "paused" if self._paused_until else "failing" if self._chime.is_failing else "on"
        left = clock(math.ceil(self._paused_until - time.monotonic()))
        text = {"on": "Pause sound", "paused": f"Sound off {left}", "failing": "No sound!"}[sound]
        if text != self.text():
            self.setText(text)
        if sound != self._told:
            self._told = sound
            self.setStyleSheet(
                "" if sound == "on" else f"QPushButton {{ color: {BACKGROUND}; background: {TECHNICAL}; }}"
            )
            self.setToolTip("" if sound == "on" else SOUND_NEWS[sound])
            self._tell(sound)

    def _toggle_pause(self) -> None:
        self._next_chime = 0  # an alert that outlasts the pause sounds at once
        self._paused_until = 0 if self._paused_until else time.monotonic() + PAUSE_SECONDS
        self._show_state()
