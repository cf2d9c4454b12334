"""The signal as it is: raw or cleaned traces, and beside them the electrodes, a spectrum or a band's map."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QPainter, QPen
from PySide6.QtWidgets import QStackedWidget, QWidget

from core.arrays import Bools, Floats
from core.live.events import Trace
from core.signal.spectrum import BANDS_HZ, HERTZ, band_power, power_density
from core.status.clocks import DayClock, moment
from gui.plots.canvas import Canvas, write
from gui.plots.head_map import BandMap, HeadMap
from gui.plots.lead import LeadPlot
from gui.plots.traces import Traces
from gui.theme import (
    FAINT,
    LINE,
    MUTED,
    PRIORITY,
    TEXT,
    Card,
    ElidedLabel,
    button,
    choice_box,
    colour,
    column,
    pen,
    row,
    scaled,
)

STILL_SECONDS = 8.0  # of EEG that is shown around a moment
_DECADES = -2, 3  # of uV^2 / Hz, at the bottom and at the top; fixed, so that two looks can be compared
_TICKS_HZ = 10, 20, 30, 40, 50, 60

_SPACINGS_UV = 10, 20, 50, 100, 200, 500, 1000  # between two channels
_SPACING_IN_SDS = 6  # of the usual channel, when the scale is chosen from the signal
_SWEEP_SECONDS = 2, 4, 8, 15, 30
_USUAL_SWEEP = "8 s"
_ELECTRODES = "Electrodes"
_SPECTRUM = "Spectrum"
_BAND_VIEWS = {f"{band.capitalize()} map": band for band in BANDS_HZ}
_REFRESH_SECONDS = 1.0  # of signal, between two spectra


class Spectrum(Canvas):
    """Draws a thin line for each channel, a faulty one in yellow, and a thick line for the mean of the good."""

    def __init__(self) -> None:
        super().__init__()
        self.density: Floats = np.zeros((0, len(HERTZ)))
        self._is_faulty: Bools = np.zeros(0, bool)

    def show_density(self, density: Floats, is_faulty: Bools) -> None:
        """Show a `power_density`, which is NaN where nothing is known."""
        self.density = density
        self._is_faulty = is_faulty
        self.update()

    def draw_backdrop(self, painter: QPainter) -> None:
        """Paint the axes, with the alpha band shaded."""
        area = self._area()
        low, high = BANDS_HZ["alpha"]
        painter.fillRect(
            QRectF(self._x(low), area.top(), self._x(high) - self._x(low), area.height()), colour(LINE, 0.4)
        )
        for decade in range(_DECADES[0] + 1, _DECADES[1]):
            y = float(self._y(np.array(10.0**decade)))
            painter.setPen(pen(LINE, alpha=0.6))
            painter.drawLine(QPointF(area.left(), y), QPointF(area.right(), y))
            write(painter, QPointF(area.left() / 2, y), f"{10.0**decade:g}", 10, FAINT)
        for hertz in _TICKS_HZ:
            write(painter, QPointF(self._x(hertz), area.bottom() + scaled(8)), str(hertz), 10, FAINT)
        write(painter, QPointF(area.left() / 2, area.bottom() + scaled(8)), "Hz", 10, MUTED)
        write(painter, QPointF(area.left() + scaled(14), area.top() - scaled(6)), "\u00b5V\u00b2/Hz", 10, MUTED)

    def draw(self, painter: QPainter) -> None:
        """Paint the spectra."""
        good = self.density[~self._is_faulty]
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
        self._draw_lines(painter, good, pen(MUTED, alpha=0.25))
        self._draw_lines(painter, self.density[self._is_faulty], pen(PRIORITY["medium"]))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if len(good):
            self._draw_lines(painter, good.mean(axis=0, keepdims=True), pen(TEXT, 2))

    def _draw_lines(self, painter: QPainter, densities: Floats, line: QPen) -> None:
        """Draw (n_lines, n_frequencies) as one path. 0 Hz becomes the NaN that lifts the pen between them."""
        if not np.isfinite(densities).any():
            return
        xs = np.tile([self._x(hertz) for hertz in HERTZ.tolist()], len(densities))
        ys = self._y(densities)
        ys[:, 0] = np.nan
        painter.setPen(line)
        painter.drawPath(pg.arrayToQPath(xs, ys.ravel(), connect="finite"))

    def _area(self) -> QRectF:
        """The plot itself, which in a tall widget stays square."""
        spare = max(0, self.height() - self.width()) / 2
        return QRectF(self.rect()).adjusted(scaled(24), scaled(12) + spare, -2, -scaled(16) - spare)

    def _x(self, hertz: float) -> float:
        area = self._area()
        return float(area.left() + hertz / HERTZ[-1] * area.width())

    def _y(self, density: Floats) -> Floats:
        area = self._area()
        lowest, highest = _DECADES
        decades = np.log10(np.clip(density, 10.0**lowest, 10.0**highest))
        return np.asarray(area.bottom() - (decades - lowest) / (highest - lowest) * area.height())


class SignalPanel(Card):
    """Shows EEG that is swept or stands still, with the controls for looking at it. `caption` is the owner's.

    With `is_raw` it begins with the raw signal. Without `has_electrodes`, the owner shows those elsewhere.
    """

    def __init__(self, is_raw: bool = False, has_electrodes: bool = True, is_swept: bool = True) -> None:
        super().__init__()
        self.traces = Traces()
        self.lead = LeadPlot()
        self.lead.hide()
        self.head = HeadMap()
        self.spectrum = Spectrum()
        self.band_map = BandMap()
        self.caption = ElidedLabel(size=12, tint=MUTED)
        self._refreshed = -np.inf  # the signal's time at the last spectrum
        self._side = QStackedWidget()
        for view in (self.head, self.spectrum, self.band_map):
            self._side.addWidget(view)

        views = [*([_ELECTRODES] if has_electrodes else []), _SPECTRUM, *_BAND_VIEWS]
        spacings = [f"{spacing} \u00b5V" for spacing in _SPACINGS_UV]
        self.kind = choice_box(["Cleaned EEG", "Raw EEG"], "Raw EEG" if is_raw else "Cleaned EEG")
        self.gain = choice_box(["Auto", *spacings], "Auto", tip="The distance between two traces")
        self.sweep = choice_box([f"{seconds} s" for seconds in _SWEEP_SECONDS], _USUAL_SWEEP, tip="The time in view")
        self.enlarge = button("Enlarge", self._toggle_size)
        self.enlarge.setObjectName("small")
        self._displaced: Sequence[QWidget] = ()
        self._spacing = 100
        self.view = choice_box(views, views[0])
        for box in (self.kind, self.gain, self.sweep, self.view):
            box.setObjectName("small")
            box.currentIndexChanged.connect(self._follow_choices)
        self._controls = row(self.kind, self.gain, self.sweep, (self.caption, 1), self.view, self.enlarge, spacing=6)
        plots = row((column((self.traces, 1), self.lead, spacing=2), 7), (self._side, 3))
        self.setLayout(column(self._controls, (plots, 1), spacing=4, margin=8))
        self.sweep.setVisible(is_swept)
        self.sweep.activated.connect(lambda index: self.traces.set_seconds(_SWEEP_SECONDS[index]))
        self.enlarge.hide()
        self._follow_choices()

    def can_displace(self, *others: QWidget) -> None:
        """Offer a button with which the EEG takes the room of these other parts of its page."""
        self._displaced = others
        self.enlarge.show()

    def hide_side(self) -> None:
        """Show the traces alone."""
        self._side.hide()
        self.view.hide()

    def add_controls(self, *buttons: QWidget) -> None:
        """Put the owner's own buttons at the end of the row of controls."""
        for each in buttons:
            self._controls.addWidget(each)

    def _toggle_size(self) -> None:
        is_large = self.enlarge.text() == "Enlarge"
        self.enlarge.setText("Shrink" if is_large else "Enlarge")
        for other in self._displaced:
            other.setVisible(not is_large)
        self._side.setMaximumWidth(scaled(260) if is_large else self.maximumWidth())

    def set_channels(self, channels: tuple[str, ...]) -> None:
        """Begin afresh, with these channels."""
        for plot in (self.traces, self.head, self.band_map):
            plot.set_channels(channels)
        self._refresh_side()

    def set_faults(self, faults: Mapping[str, str] | None) -> None:
        """See `HeadMap.set_faults`."""
        self.head.set_faults(faults)

    def add(self, trace: Trace) -> None:
        """Sweep the newest signal in."""
        self.traces.add(trace)
        if trace.heart:
            self.lead.show()
            self.lead.show_strip(trace.heart)
        if abs(trace.time - self._refreshed) >= _REFRESH_SECONDS:
            self._refreshed = trace.time
            self._follow_choices()

    def show_still(self, trace: Trace, cursor: float, day_clock: DayClock) -> None:
        """Show a stretch that stands still, with a line at the time `cursor`."""
        self.traces.show_still(trace, cursor, day_clock)
        self.caption.show_text(f"At {moment(cursor, day_clock)}")
        self.lead.setVisible(trace.heart is not None)
        self.lead.show_strip(trace.heart, trace.time)
        self._follow_choices()

    def _follow_choices(self) -> None:
        is_raw = self.kind.currentIndex() == 1
        self.traces.set_view(is_raw, self._spacing)
        chosen = self.gain.currentIndex()
        self._spacing = _SPACINGS_UV[chosen - 1] if chosen else self._suitable_spacing()
        self.traces.set_view(is_raw, self._spacing)
        self._refresh_side()

    def _suitable_spacing(self) -> int:
        """A spacing at which the usual channel stays in its lane. The present one is kept while it nearly does."""
        samples = self.traces.samples[:, ::4]
        samples = samples[:, ~np.isnan(samples).any(axis=0)]
        if not samples.size:
            return self._spacing
        wanted = _SPACING_IN_SDS * float(np.median(np.subtract(*np.percentile(samples, [84, 16], axis=1)))) / 2
        if self._spacing / 3 < wanted <= 1.2 * self._spacing:
            return self._spacing
        return next((spacing for spacing in _SPACINGS_UV if spacing >= wanted), _SPACINGS_UV[-1])

    def _refresh_side(self) -> None:
        """Show the chosen view. A spectrum is worked out, from the traces in view, only if that needs one."""
        chosen = self.view.currentText()
        if chosen == _ELECTRODES:
            self._side.setCurrentWidget(self.head)
            return
        density = power_density(self.traces.samples)
        if chosen == _SPECTRUM:
            self.spectrum.show_density(density, self.traces.is_faulty)
            self._side.setCurrentWidget(self.spectrum)
        else:
            self.band_map.show_power(band_power(density, _BAND_VIEWS[chosen]), self.traces.is_faulty)
            self._side.setCurrentWidget(self.band_map)
