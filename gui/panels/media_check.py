"""Trying every picture, sound and video of a protocol before the first trial, so that none fails during one."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePath

from PySide6.QtCore import QCoreApplication, QEventLoop, QUrl
from PySide6.QtGui import QImageReader

from core.calibration.protocol import SHORTEST_SECONDS, CalibrationProtocol, Stimulus
from core.errors import InputError, listed

_PATIENCE_SECONDS = 5.0  # for a file to open, and again for its first picture
_LONGEST_SECONDS = 1800


def tried(protocol: CalibrationProtocol) -> CalibrationProtocol:
    """Give a protocol back with the length of each clip. Raises InputError naming all that cannot play."""
    stimuli = []
    problems = []
    for stimulus in protocol.stimuli:
        try:
            stimuli.append(_tried(stimulus))
        except InputError as error:
            problems.append(f"{PurePath(stimulus.content).name} ({error})")
    if problems:
        raise InputError(f"These cannot be played, so mend or remove them: {listed(problems)}.")
    return replace(protocol, stimuli=tuple(stimuli))


def _tried(stimulus: Stimulus) -> Stimulus:
    if stimulus.medium == "image":
        reader = QImageReader(stimulus.content)
        if reader.read().isNull():
            raise InputError(reader.errorString().lower())
    elif stimulus.medium in ("audio", "video"):
        seconds = _length_if_it_plays(stimulus)
        if not stimulus.seconds and seconds < SHORTEST_SECONDS:
            raise InputError(f"it lasts {seconds:.1f} s, and a trial needs {SHORTEST_SECONDS}")
        return replace(stimulus, seconds=stimulus.seconds or min(seconds, _LONGEST_SECONDS))
    return stimulus


def _length_if_it_plays(clip: Stimulus) -> float:
    """Open a sound or a video, and play a video in silence up to its first picture."""
    try:
        from PySide6.QtMultimedia import QMediaDevices, QMediaPlayer, QVideoSink
    except ImportError as error:
        needs = "On Debian and Ubuntu: sudo apt install libpulse0 libva2 libva-drm2 libxrandr2"
        raise InputError(f"Qt's player does not load: {error}. {needs}") from None

    player = QMediaPlayer()
    sink = QVideoSink()
    player.setVideoSink(sink)
    try:
        player.setSource(QUrl.fromLocalFile(clip.content))
        _wait(lambda: player.mediaStatus() != QMediaPlayer.MediaStatus.LoadingMedia)
        if not (player.hasVideo() if clip.medium == "video" else player.hasAudio()):
            raise InputError(player.errorString().lower() or f"it has no {clip.medium}")
        if player.hasAudio() and not QMediaDevices.audioOutputs():
            raise InputError("it has sound, and this computer has no loudspeaker or headphones")
        if clip.medium == "video":
            player.play()
            if not _wait(lambda: sink.videoFrame().isValid()):
                raise InputError(player.errorString().lower() or "it gives no picture")
        return player.duration() / 1000
    finally:
        player.stop()


def _wait(is_done: Callable[[], bool]) -> bool:
    """Let the player work, without taking clicks or keys meanwhile. Returns whether it got done in time."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not is_done() and time.monotonic() < deadline:
        QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
        time.sleep(0.005)
    return is_done()
