"""The signal as it is: raw or cleaned traces, and beside them the electrodes, a spectrum or a band's map."""

from collections.abc import Mapping

import numpy as np
from PySide6.QtWidgets import QStackedWidget

from core.live.events import Trace
from core.signal.spectrum import BANDS_HZ, band_power, power_density
from gui.plots.band_map import BandMap
from gui.plots.head_map import HeadMap
from gui.plots.spectrum import Spectrum
from gui.plots.traces import Traces
from gui.theme import MUTED, Card, ElidedLabel, choice_box, column, row

_SPACINGS_UV = 10, 20, 50, 100, 200, 500  # between two channels
_USUAL_SPACING = "100 \u00b5V"
_ELECTRODES = "Electrodes"
_SPECTRUM = "Spectrum"
_BAND_VIEWS = {f"{band.capitalize()} map": band for band in BANDS_HZ}
_REFRESH_SECONDS = 1.0  # of signal, between two spectra


class SignalPanel(Card):
    """Shows EEG that is swept or stands still, with the controls for looking at it. `caption` is the owner's.

    With `is_raw` it begins with the raw signal. Without `has_electrodes`, the owner shows those elsewhere.
    """

    def __init__(self, is_raw: bool = False, has_electrodes: bool = True) -> None:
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
        self.gain = choice_box(spacings, _USUAL_SPACING, tip="The distance between two traces")
        self.view = choice_box(views, views[0])
        for box in (self.kind, self.gain, self.view):
            box.setObjectName("small")
            box.currentIndexChanged.connect(self._follow_choices)
        controls = row(self.kind, self.gain, (self.caption, 1), self.view, spacing=6)
        plots = row((self.traces, 7), (self._side, 3))
        self.setLayout(column(controls, (plots, 1), spacing=4, margin=8))
        self._follow_choices()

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
            self._refresh_side()

    def show_still(self, trace: Trace) -> None:
        """Show a stretch that stands still."""
        self.traces.show_still(trace)
        self._refresh_side()

    def _follow_choices(self) -> None:
        self.traces.set_view(self.kind.currentIndex() == 1, _SPACINGS_UV[self.gain.currentIndex()])
        self._refresh_side()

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
