"""The signal as it is: raw or cleaned traces, and beside them the electrodes, a spectrum or a band's map."""

from collections.abc import Mapping, Sequence

import numpy as np
from PySide6.QtWidgets import QStackedWidget, QWidget

from core.live.events import Trace
from core.signal.spectrum import BANDS_HZ, band_power, power_density
from gui.plots.band_map import BandMap
from gui.plots.head_map import HeadMap
from gui.plots.spectrum import Spectrum
from gui.plots.traces import Traces
from gui.scaling import scaled
from gui.theme import MUTED, Card, ElidedLabel, button, choice_box, column, row

_SPACINGS_UV = 10, 20, 50, 100, 200, 500, 1000  # between two channels
_SPACING_IN_SDS = 6  # of the usual channel, when the scale is chosen from the signal
_SWEEP_SECONDS = 2, 4, 8, 15, 30
_USUAL_SWEEP = "8 s"
_ELECTRODES = "Electrodes"
_SPECTRUM = "Spectrum"
_BAND_VIEWS = {f"{band.capitalize()} map": band for band in BANDS_HZ}
_REFRESH_SECONDS = 1.0  # of signal, between two spectra


class SignalPanel(Card):
    """Shows EEG that is swept or stands still, with the controls for looking at it. `caption` is the owner's.

    With `is_raw` it begins with the raw signal. Without `has_electrodes`, the owner shows those elsewhere.
    """

    def __init__(self, is_raw: bool = False, has_electrodes: bool = True, is_swept: bool = True) -> None:
        super().__init__()
        self.traces = Traces()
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
        controls = row(self.kind, self.gain, self.sweep, (self.caption, 1), self.view, self.enlarge, spacing=6)
        plots = row((self.traces, 7), (self._side, 3))
        self.setLayout(column(controls, (plots, 1), spacing=4, margin=8))
        self.sweep.setVisible(is_swept)
        self.sweep.activated.connect(lambda index: self.traces.set_seconds(_SWEEP_SECONDS[index]))
        self.enlarge.hide()
        self._follow_choices()

    def can_displace(self, *others: QWidget) -> None:
        """Offer a button with which the EEG takes the room of these other parts of its page."""
        self._displaced = others
        self.enlarge.show()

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
        if abs(trace.time - self._refreshed) >= _REFRESH_SECONDS:
            self._refreshed = trace.time
            self._follow_choices()

    def show_still(self, trace: Trace) -> None:
        """Show a stretch that stands still."""
        self.traces.show_still(trace)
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
