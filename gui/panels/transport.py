"""The controls of a replay: play, pause, speed and seek."""

import math

from PySide6.QtCore import Qt
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QComboBox, QSlider, QStyle, QWidget

from core.status.wording import clock
from gui.interfaces import Transport
from gui.scaling import fixed
from gui.theme import MUTED, Label, button, row

_SPEEDS = 0.5, 1, 2, 5, 10, 30, math.inf  # times real time
_PAGE_SECONDS = 10  # how far the page keys move the slider


class _SeekBar(QSlider):
    """A slider whose handle comes to wherever it is pressed."""

    def mousePressEvent(self, event: QMouseEvent) -> None:
        place = QStyle.sliderValueFromPosition(self.minimum(), self.maximum(), int(event.position().x()), self.width())
        self.setSliderDown(True)
        self.setSliderPosition(place)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.isSliderDown():
            self.mousePressEvent(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(False)


class TransportBar(QWidget):
    """The bar with which a replay is paused, sped up and, if `can_seek`, moved to another time."""

    def __init__(self, transport: Transport, can_seek: bool) -> None:
        super().__init__()
        self._transport = transport
        self.play = button("Pause", self._toggle_pause, key="Space")
        fixed(self.play, width=72)
        self.speed = self._build_speed_box()
        self.slider = self._build_slider(can_seek)
        self._length = Label(tint=MUTED)
        self.setLayout(row(self.play, self.speed, (self.slider, 1), self._length))

    def _build_speed_box(self) -> QComboBox:
        """Offer the usual speeds, and the one that the replay began with."""
        transport = self._transport
        speeds = sorted({*_SPEEDS, transport.speed})

        def choose(index: int) -> None:
            transport.speed = speeds[index]

        box = QComboBox()
        box.addItems([f"{speed:g}\u00d7" if speed < math.inf else "max" for speed in speeds])
        box.setCurrentIndex(speeds.index(transport.speed))
        box.currentIndexChanged.connect(choose)
        return box

    def _build_slider(self, can_seek: bool) -> QSlider:
        slider = _SeekBar(Qt.Orientation.Horizontal)
        slider.setEnabled(can_seek)
        slider.setMinimumWidth(120)
        slider.setTracking(False)  # seek once, when the handle is let go
        slider.setPageStep(_PAGE_SECONDS)
        slider.valueChanged.connect(self._transport.seek)
        return slider

    def _toggle_pause(self) -> None:
        self._transport.paused = not self._transport.paused
        self.play.setText("Play" if self._transport.paused else "Pause")

    def show_time(self, time: float) -> None:
        """Move the slider to `time`, in seconds, unless the user is holding it."""
        length = self._transport.seconds or time
        self._length.show_text(clock(length) if self._transport.seconds else "")
        if not self.slider.isSliderDown():
            self.slider.blockSignals(True)  # or following the replay would count as seeking
            self.slider.setMaximum(int(length))
            self.slider.setValue(int(time))
            self.slider.blockSignals(False)
