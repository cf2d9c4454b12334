"""The alert sound, and the button that pauses it."""

import math
import shutil
import sys
import time
import wave
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from PySide6.QtCore import QProcess, QTemporaryDir
from PySide6.QtWidgets import QApplication, QPushButton

from core.live.events import Alert
from core.status.wording import clock

PAUSE_SECONDS = 120.0
_REPEAT_SECONDS = {"medium": 15.0, "low": 60.0}
_PITCHES = {"medium": (523, 659, 523), "low": (523, 440)}  # Hz: three notes or two
_PLAYERS = "afplay", "pw-play", "paplay", "aplay"  # Qt's own audio is not in its essential modules
_RATE = 22_050


def write_chime(path: Path, priority: str) -> None:
    times = np.arange(round(0.2 * _RATE)) / _RATE
    notes = [
        sum(np.sin(2 * np.pi * pitch * k * times) / k for k in (1, 2, 3)) * np.hanning(len(times)) ** 0.3
        for pitch in _PITCHES[priority]
    ]
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, _RATE, 0, "NONE", ""))
        file.writeframes((9000 * np.pad(notes, ((0, 0), (0, _RATE // 10)))).astype("<i2").tobytes())


class SoundButton(QPushButton):
    """Sounds while an alert is raised and not acknowledged."""

    def __init__(self, log: Callable[[str], None]) -> None:
        super().__init__()
        self.setMinimumWidth(150)
        self.clicked.connect(self._toggle)
        self._log, self._folder, self._process = log, QTemporaryDir(), QProcess(self)
        self._process.finished.connect(lambda status: QApplication.beep() if status else None)
        self._paused_until, self._due = 0.0, 0.0
        self._heard: set[Alert] = set()
        self.follow([])

    def follow(self, alerts: Sequence[Alert]) -> None:
        """`alerts` has the most urgent first."""
        now, raised = time.monotonic(), [alert for alert in alerts if alert.state == "raised"]
        if 0 < self._paused_until <= now:
            self._toggle()
        text = f"Sound off {clock(math.ceil(self._paused_until - now))}" if self._paused_until else "Pause sound"
        if text != self.text():
            self.setText(text)
        if raised and not self._paused_until and (now >= self._due or not self._heard.issuperset(raised)):
            self._due, self._heard = now + _REPEAT_SECONDS[raised[0].priority], set(raised)
            self.play(raised[0].priority)

    def play(self, priority: str) -> None:
        path = Path(self._folder.filePath(f"{priority}.wav"))
        try:
            if not path.exists():
                write_chime(path, priority)
        except OSError:
            QApplication.beep()
            return
        if sys.platform == "win32":
            import winsound

            winsound.PlaySound(str(path), winsound.SND_FILENAME | winsound.SND_ASYNC)
        elif not (player := next(filter(shutil.which, _PLAYERS), None)):
            QApplication.beep()
        elif self._process.state() == QProcess.ProcessState.NotRunning:
            self._process.start(player, [str(path)])

    def _toggle(self) -> None:
        self._paused_until, self._due = 0 if self._paused_until else time.monotonic() + PAUSE_SECONDS, 0
        self._log("Sound paused for two minutes." if self._paused_until else "Sound is on again.")
