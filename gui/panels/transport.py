"""Play, pause, speed and seek."""

import math

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QSlider, QWidget

from core.status.wording import clock
from gui.interfaces import Transport
from gui.theme import MUTED, Label, button, row

_SPEEDS = 0.5, 1, 2, 5, 10, 30, math.inf


class TransportBar(QWidget):
    def __init__(self, transport: Transport, can_seek: bool) -> None:
        super().__init__()
        self._transport = transport
        self.play = button("Pause", self._toggle, key="Space")
        self.play.setFixedWidth(72)
        speeds = sorted({*_SPEEDS, transport.speed})
        self.speed = QComboBox()
        self.speed.addItems([f"{speed:g}\u00d7" if speed < math.inf else "max" for speed in speeds])
        self.speed.setCurrentIndex(speeds.index(transport.speed))
        self.speed.currentIndexChanged.connect(lambda index: setattr(transport, "speed", speeds[index]))
        self.slider, self._length = QSlider(Qt.Orientation.Horizontal), Label("", tint=MUTED)
        self.slider.setEnabled(can_seek)
        self.slider.setTracking(False)
        self.slider.setPageStep(10)
        self.slider.valueChanged.connect(transport.seek)
        self.setLayout(row(self.play, self.speed, (self.slider, 1), self._length))

    def _toggle(self) -> None:
        self._transport.paused = not self._transport.paused
        self.play.setText("Play" if self._transport.paused else "Pause")

    def show_time(self, time: float) -> None:
        length = self._transport.seconds or time
        self._length.show_text(clock(length) if self._transport.seconds else "")
        if not self.slider.isSliderDown():
            self.slider.blockSignals(True)
            self.slider.setMaximum(int(length))
            self.slider.setValue(int(time))
            self.slider.blockSignals(False)
