"""Showing one stimulus of a guided calibration."""

from typing import Any

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QImageReader, QPixmap
from PySide6.QtWidgets import QWidget

from core.calibration.protocol import Stimulus
from gui.theme import Label, column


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
