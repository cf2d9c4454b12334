"""How an alert calls for attention: the banner, which has one size and one place, and the sound."""

import math
import shutil
import sys
import time
import wave
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from PySide6.QtCore import QObject, QProcess, Qt, QTemporaryDir
from PySide6.QtWidgets import QApplication, QFrame, QPushButton, QSizePolicy

from core.arrays import Floats
from core.live.events import Alert
from core.status.wording import clock, title
from gui.theme import BACKGROUND, LINE, MUTED, PANEL, PRIORITY, TEXT, ElidedLabel, Label, column, fixed, row, sized

_KINDS = {"emotional": "Emotional alert", "sign": "Measured sign", "technical": "Technical alert"}

PAUSE_SECONDS = 120.0
_REPEAT_SECONDS = {"medium": 15.0, "low": 60.0}  # by priority
_PITCHES = {"medium": (523, 659, 523), "low": (523, 440)}  # Hz: three notes or two
_PLAYERS = "afplay", "pw-play", "paplay", "aplay"  # Qt's own audio needs libraries that may be missing
_RATE = 22_050  # Hz
_NOTE_SECONDS = 0.2
_SILENT_SAMPLES = _RATE // 10  # after each note
_AMPLITUDE = 9000  # of the fundamental; with its harmonics it stays well within 16 bits


def symbol(alert: Alert) -> str:
    """A mark that tells an alert's priority and state without colour: "!!", "!", a tick, or a ring if unseen."""
    if alert.unseen:
        return "\u25cb"
    if alert.state == "acknowledged":
        return "\u2713"
    return "!!" if alert.priority == "medium" else "!"


def _colours(alert: Alert | None) -> tuple[str, str, str]:
    """The banner's fill, edge and text. A raised alert fills it; an acknowledged one only outlines it."""
    if alert is None:
        return PANEL, LINE, MUTED
    tint = PRIORITY[alert.priority]
    if alert.state == "raised":
        return tint, tint, BACKGROUND
    return PANEL, tint, TEXT


def _name(alert: Alert) -> str:
    name = title(alert.rule)
    if alert.unseen:
        return f"{name} (ended unseen)"
    return f"{name} (acknowledged)" if alert.state == "acknowledged" else name


class Banner(QFrame):
    """Names the active alerts and explains the most urgent. A page may add controls to its layout, `parts`."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        fixed(self, height=68)
        self.mark = fixed(Label(size=28, bold=True), width=34)
        self.headline = ElidedLabel(size=21, bold=True)
        self.detail = Label(size=13, wrap=True)
        self.detail.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        words = column(None, self.headline, self.detail, None, spacing=0)
        self.parts = row(self.mark, (words, 1))
        self.parts.setContentsMargins(14, 0, 10, 0)
        self.setLayout(self.parts)
        self._style_sheet = ""

    def show_alerts(self, alerts: Sequence[Alert], calm: str, unseen: Sequence[Alert] = ()) -> None:
        """Show the alerts, the most urgent first, and quietly those that ended `unseen`; or else the words `calm`."""
        most_urgent = alerts[0] if alerts else None
        fill, edge, ink = _colours(next(iter([*alerts, *unseen]), None))
        style_sheet = f"QFrame#banner {{ background: {fill}; border: 2px solid {edge}; border-radius: 6px; }}"
        if style_sheet != self._style_sheet:
            self._style_sheet = style_sheet
            self.setStyleSheet(style_sheet)
        names = "  \u00b7  ".join(_name(alert) for alert in (*alerts, *unseen))
        detail = f"{_KINDS[most_urgent.kind]}. {most_urgent.message}" if most_urgent else ""
        if unseen and not alerts:
            detail = "This came and went while nobody was looking. See the handover for when."
        self.mark.show_text(symbol([*alerts, *unseen][0]) if alerts or unseen else "", ink)
        self.headline.show_text(names or calm, ink)
        self.detail.show_text(detail, ink)
        self.detail.setVisible(bool(detail))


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


def _beep_on_failure(exit_status: int) -> None:
    if exit_status:
        QApplication.beep()


class Chime:
    """Plays the chimes, for as long as `owner` lives."""

    def __init__(self, owner: QObject) -> None:
        self._folder = QTemporaryDir()
        self._player = QProcess(owner)
        self._player.finished.connect(_beep_on_failure)

    def play(self, priority: str) -> None:
        """Start the chime of a priority without waiting for it. If it cannot be written or played, the system beeps."""
        path = Path(self._folder.filePath(f"{priority}.wav"))
        try:
            if not path.exists():
                write_chime(path, priority)
        except OSError:
            QApplication.beep()
            return
        if sys.platform == "win32":
            import winsound

            try:
                winsound.PlaySound(str(path), winsound.SND_FILENAME | winsound.SND_ASYNC)
            except RuntimeError:  # as without a sound device
                QApplication.beep()
        else:
            self._start_player(path)

    def _start_player(self, path: Path) -> None:
        """Play a file with the first player that is installed, unless the last chime is still sounding."""
        program = next((name for name in _PLAYERS if shutil.which(name)), None)
        if program is None:
            QApplication.beep()
        elif self._player.state() == QProcess.ProcessState.NotRunning:
            self._player.start(program, [str(path)])


class SoundButton(QPushButton):
    """Sounds a chime while an alert is raised and not acknowledged. A click pauses that for two minutes.

    `log` is told, in words, when the sound is paused and when it is on again.
    """

    def __init__(self, log: Callable[[str], None]) -> None:
        super().__init__()
        sized(self, width=150)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.clicked.connect(self._toggle_pause)
        self._log = log
        self._chime = Chime(self)
        # Both times are by `time.monotonic`.
        self._paused_until = 0.0  # 0 while the sound is on
        self._next_chime = 0.0
        self._sounded: set[Alert] = set()  # the alerts that the last chime was for
        self.follow([])

    def follow(self, alerts: Sequence[Alert]) -> None:
        """Chime if an alert is new or a repeat is due, and count a pause down. Call it on every frame.

        `alerts` has the most urgent first.
        """
        now = time.monotonic()
        if 0 < self._paused_until <= now:
            self._toggle_pause()
        text = f"Sound off {clock(math.ceil(self._paused_until - now))}" if self._paused_until else "Pause sound"
        if text != self.text():
            self.setText(text)

        raised = [alert for alert in alerts if alert.state == "raised"]
        if not raised or self._paused_until:
            return
        has_new_alert = not self._sounded.issuperset(raised)
        if has_new_alert or now >= self._next_chime:
            priority = raised[0].priority
            self._next_chime = now + _REPEAT_SECONDS[priority]
            self._sounded = set(raised)
            self.play(priority)

    def play(self, priority: str) -> None:
        """Start the chime of a priority."""
        self._chime.play(priority)

    def _toggle_pause(self) -> None:
        self._next_chime = 0  # an alert that outlasts the pause sounds at once
        if self._paused_until:
            self._paused_until = 0
            self._log("Sound is on again.")
        else:
            self._paused_until = time.monotonic() + PAUSE_SECONDS
            self._log("Sound paused for two minutes.")
