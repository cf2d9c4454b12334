"""Showing one stimulus."""

from typing import Any

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices, QImageReader, QPixmap
from PySide6.QtWidgets import QWidget

from core.calibration.protocol import Stimulus
from gui.theme import Label, column


class StimulusView(QWidget):
    """Sound and video play here if Qt's multimedia module is installed, and otherwise in the system's player."""

    def __init__(self) -> None:
        super().__init__()
        self.label = Label(size=28, wrap=True)
        self.label.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.label.setMinimumSize(1, 1)
        self.problem = ""
        self._layout = column((self.label, 1))
        self.setLayout(self._layout)
        self._player: Any = None
        self._screen: Any = None

    def show_words(self, text: str) -> None:
        if self._player:
            self._player.stop()
            self._screen.hide()
        self.label.clear()
        self.label.show()
        self.label.show_text(text)

    def present(self, stimulus: Stimulus) -> None:
        self.problem = ""
        self.show_words(
            {"text": stimulus.content, "elsewhere": stimulus.content, "audio": "Listen"}.get(stimulus.medium, "")
        )
        if stimulus.medium == "image":
            reader = QImageReader(stimulus.content)
            reader.setAutoTransform(True)
            if (image := reader.read()).isNull():
                self.problem = f"{stimulus.content} cannot be shown: {reader.errorString()}."
            else:
                fitted = image.scaled(
                    self.size(), Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation
                )
                self.label.setPixmap(QPixmap.fromImage(fitted))
        elif stimulus.medium in ("audio", "video"):
            self._play(QUrl.fromLocalFile(stimulus.content), stimulus.medium == "video")

    def _play(self, url: QUrl, has_picture: bool) -> None:
        if self._player is None:
            try:
                from PySide6.QtMultimedia import QAudioOutput, QMediaPlayer
                from PySide6.QtMultimediaWidgets import QVideoWidget
            except ImportError as error:
                if not QDesktopServices.openUrl(url):
                    self.problem = f"No player opens {url.fileName()}. Install one, or PySide6-Addons ({error})."
                return
            self._player, self._screen = QMediaPlayer(self), QVideoWidget()
            self._player.setAudioOutput(QAudioOutput(self))
            self._player.setVideoOutput(self._screen)
            self._player.errorOccurred.connect(
                lambda _, text: setattr(self, "problem", f"The stimulus cannot be played: {text}")
            )
            self._layout.addWidget(self._screen, 1)
        self._screen.setVisible(has_picture)
        self.label.setVisible(not has_picture)
        self._player.setSource(url)
        self._player.play()
