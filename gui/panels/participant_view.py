"""What the participant sees in a guided calibration, and trying each picture, sound and video beforehand."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from PySide6.QtCore import QCoreApplication, QEventLoop, Qt, QUrl
from PySide6.QtGui import QImageReader, QKeyEvent, QPixmap
from PySide6.QtWidgets import QProgressBar, QStackedWidget, QWidget

from core.calibration.protocol import EVERYDAY, SHORTEST_SECONDS, CalibrationProtocol, Step, Stimulus
from core.dimensions import DIMENSIONS
from core.errors import InputError, listed
from gui.interfaces import Guide
from gui.panels.alarm import Chime
from gui.panels.rating_scales import Scales
from gui.theme import MUTED, Label, button, column, panel, row

WAITING_PHASES = "welcome", "before-everyday", "retry"  # these show the guide's message, until the participant goes on
# By phase: what the participant reads, and what the main button says if not "Next".
_WORDS = {"rest": "Rest.\n\nSit still and relaxed, with your eyes open.", "fixation": "+", "done": "Thank you."}
_BUTTON_TEXTS = {"welcome": "Begin", "before-everyday": "Begin", "retry": "Try again"}

_PATIENCE_SECONDS = 5.0  # for a file to open, and again for its first picture
_LONGEST_SECONDS = 1800


class StimulusView(QWidget):
    """Shows the participant words, an image, a sound or a video.

    `problem` says why the last stimulus could not be shown, or is empty. A player may set it some time later.
    """

    def __init__(self) -> None:
        super().__init__()
        self.label = Label(size=28, wrap=True)
        self.label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.label.setMinimumSize(1, 1)  # or an image would keep the page from shrinking
        self.problem = ""
        self._layout = column((self.label, 1))
        self.setLayout(self._layout)
        # A QMediaPlayer and its QVideoWidget, made for the first sound or video.
        self._player: Any = None
        self._screen: Any = None

    def show_words(self, text: str) -> None:
        """Show text in place of whatever was being shown or played here."""
        if self._player:
            self._player.stop()
            self._screen.hide()
        self.label.clear()
        side = self.width() // 10 if text else 0  # long lines are hard to read, but a picture gets all the room
        self.label.setContentsMargins(side, 0, side, 0)
        self.label.show()
        self.label.show_text(text)

    def present(self, stimulus: Stimulus) -> None:
        """Begin to show or play a stimulus. If that fails, `problem` says why; nothing is raised."""
        self.problem = ""
        match stimulus.medium:
            case "text" | "elsewhere":
                self.show_words(stimulus.content)
            case "image":
                self.show_words("")
                self._show_image(stimulus.content)
            case "audio":
                self.show_words("Listen")
                self._play(stimulus.content, has_picture=False)
            case "video":
                self.show_words("")
                self._play(stimulus.content, has_picture=True)

    def _show_image(self, path: str) -> None:
        reader = QImageReader(path)
        reader.setAutoTransform(True)  # turns a photograph upright
        image = reader.read()
        if image.isNull():
            self.problem = f"{path} cannot be shown: {reader.errorString()}."
            return
        fitted = image.scaled(
            self.size(), Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation
        )
        self.label.setPixmap(QPixmap.fromImage(fitted))

    def _play(self, path: str, has_picture: bool) -> None:
        if self._player is None:
            self._build_player()
        self._screen.setVisible(has_picture)
        self.label.setVisible(not has_picture)
        self._player.setSource(QUrl.fromLocalFile(path))
        self._player.play()

    def _build_player(self) -> None:
        """Qt's multimedia module needs system libraries that nothing else does, so it is loaded only now."""
        from PySide6.QtMultimedia import QAudioOutput, QMediaPlayer
        from PySide6.QtMultimediaWidgets import QVideoWidget

        def note_problem(_error: object, text: str) -> None:
            self.problem = f"The stimulus cannot be played: {text}"

        self._player = QMediaPlayer(self)
        self._screen = QVideoWidget()
        self._player.setAudioOutput(QAudioOutput(self))
        self._player.setVideoOutput(self._screen)
        self._player.errorOccurred.connect(note_problem)
        self._layout.addWidget(self._screen, 1)


def progress_text(step: Step) -> str:
    """Say which trial it is."""
    if not step.stimulus:
        return "Calibration"
    if step.stimulus in EVERYDAY:
        return "The everyday"
    return f"Trial {min(step.finished + 1, step.total)} of {step.total}"


class ParticipantView(QWidget):
    """Shows each step, and hands the participant's answers to the guide."""

    def __init__(self, guide: Guide) -> None:
        super().__init__()
        self._guide = guide
        self._step: Step | None = None
        self.stimulus = StimulusView()
        self._chime = Chime(self)
        self.scales = Scales()
        self.proceed = button("Begin", self._proceed, primary=True)
        self.scales.confirmed.connect(self.proceed.click)
        self.scales.changed.connect(self._enable_button)
        self._progress_bar = QProgressBar(textVisible=False)
        self._progress_bar.setFixedHeight(8)
        self._count = Label(size=15, tint=MUTED)

        hint = Label("Rate how you felt just now. Keys 1 to 9 rate a row, and Enter goes on.", size=15, tint=MUTED)
        self._form = QWidget()
        self._form.setLayout(row(None, column(None, hint, panel(self.scales, margin=12), None), None))
        self._stack = QStackedWidget()
        self._stack.addWidget(self.stimulus)
        self._stack.addWidget(self._form)
        header = row(self._count, (self._progress_bar, 1), spacing=12)
        self.setLayout(column(header, (self._stack, 1), row(None, self.proceed, None)))

    def show_step(self, step: Step) -> None:
        """Follow the calibration. Call it on every frame."""
        previous = self._step
        self._step = step
        if previous is None or (previous.phase, previous.stimulus) != (step.phase, step.stimulus):
            self._enter_phase(step)
            if previous and previous.phase == "everyday":  # the person may not be looking
                self._chime.play("low")
        if step.phase in WAITING_PHASES:
            self.stimulus.label.show_text(step.message)
        self._enable_button()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Keys work wherever the focus is, which with two windows may be in either."""
        if self._stack.currentWidget() is self._form:
            self.scales.keyPressEvent(event)
        elif event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and self.proceed.isVisible():
            self.proceed.click()
        else:
            event.ignore()

    def _enter_phase(self, step: Step) -> None:
        """Do what is done once, when the phase or the stimulus changes."""
        is_asking = step.phase in (*WAITING_PHASES, "rating")
        for part in (self._count, self._progress_bar, self.proceed):
            part.setVisible(is_asking)
        self._count.show_text(progress_text(step))
        self._progress_bar.setRange(0, step.total)
        self._progress_bar.setValue(step.finished)
        self.proceed.setText(_BUTTON_TEXTS.get(step.phase, "Next"))
        self._stack.setCurrentWidget(self._form if step.phase == "rating" else self.stimulus)
        self.stimulus.show_words(_WORDS.get(step.phase, ""))
        if step.phase in ("stimulus", "everyday") and step.stimulus:
            self.stimulus.present(step.stimulus)
        elif step.phase == "rating":
            self.scales.reset()
        (self.scales if step.phase == "rating" else self).setFocus()

    def _enable_button(self) -> None:
        if self._step and self._step.phase == "rating":
            self.proceed.setEnabled(len(self.scales.ratings) == len(DIMENSIONS))
        else:
            self.proceed.setEnabled(bool(self._step and self._step.has_signal))

    def _proceed(self) -> None:
        if self._step and self._step.phase == "rating":
            self._guide.rate(self.scales.ratings)
        else:
            self._guide.proceed()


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
