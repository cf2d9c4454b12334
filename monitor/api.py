"""The public Python API: reading a recording, calibrating and monitoring. Its signatures are kept for ever."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from core.arrays import Floats
from core.calibration.profile import Profile
from core.errors import InputError
from core.live.events import Alert, Estimate
from core.live.items import Dropout, Layout, Samples
from core.live.pipeline import Pipeline
from core.models.settings import Settings
from core.signal.windowing import HOP_SECONDS
from monitor.calibration.from_table import calibrate_table
from monitor.sources.intake.header import Header, Overrides
from monitor.sources.intake.layout import understand
from monitor.sources.recording import open_recording
from monitor.storage.rules_file import load_rules
from monitor.storage.weights_file import load_weights


@dataclass(frozen=True)
class Signal:
    """The EEG of a whole recording, as one array."""

    samples: Floats  # (n_channels, n_samples) microvolts; NaN where samples were lost
    channels: tuple[str, ...]
    rate: float  # Hz


def read_recording(
    path: str | PathLike[str],
    *,
    rate: float | None = None,
    unit: str | None = None,
    channels: str | None = None,
    stream: str | None = None,
) -> Signal:
    """Read the whole EEG of a file or a stored session into memory.

    The keywords are the command line's flags of the same names. Raises InputError if the file cannot be understood, or
    changes its channels or its rate on the way.
    """
    recording = open_recording(Path(path), Overrides(rate, unit, channels, stream))
    first = recording.layout
    layout = first  # a later one may have other columns or gains
    n_channels = len(first.channels)
    parts = [np.zeros((n_channels, 0))]
    for item in recording.items():
        if isinstance(item, Layout):
            if (item.channels, item.rate) != (first.channels, first.rate):
                raise InputError(f"{path} changes its channels or its rate on the way, so it is not one array.")
            layout = item
        elif isinstance(item, Samples):
            parts.append(layout.microvolts(item.values))
        elif isinstance(item, Dropout):
            n_lost = round(item.seconds * first.rate)
            parts.append(np.full((n_channels, n_lost), np.nan))
    return Signal(np.concatenate(parts, axis=1), first.channels, first.rate)


def calibrate(
    trials: str | PathLike[str],
    *,
    encoder: str = Settings.encoder,
    decoder: str = Settings.decoder,
    window: float = Settings.window,
    weights: str | PathLike[str] | None = None,
) -> Profile:
    """Build a profile from a trials table, testing each dimension on trials left out.

    `window` is in seconds, and `weights` is the file of a trained network for the encoder. Raises InputError for a
    table, a recording or a setting that must be mended.
    """
    network = load_weights(Path(weights), encoder) if weights else None
    return calibrate_table(Path(trials), Settings(encoder, decoder, window), Overrides(), weights=network)


class Monitor:
    """Turns EEG into estimates and alerts: push samples, and get the events that they complete.

    The result depends neither on the size of the chunks nor on their timing. `channels` and `rate` (Hz) describe the
    samples to come. `hop` is the seconds between estimates, `baseline` the seconds of rest at the start on which the
    profile is re-centred, and `rules` a rules file. Without a profile, estimates tell only of the signal's quality.
    """

    def __init__(
        self,
        profile: Profile | None,
        channels: Sequence[str],
        rate: float,
        *,
        hop: float = HOP_SECONDS,
        baseline: float = 0,
        rules: str | PathLike[str] | None = None,
        heart: str | None = None,
    ) -> None:
        blank = ("",) * len(channels)
        header = Header("the signal", tuple(channels), blank, blank, rate)
        no_samples = np.zeros((0, len(channels)))  # the unit is given, so none are needed to judge it by
        self._layout = understand(header, no_samples, Overrides(unit="uV", heart=heart))
        alert_rules = load_rules(Path(rules) if rules else None)
        layout = self._layout
        self._pipeline = Pipeline(
            profile, layout.channels, rate, rules=alert_rules, hop=hop, baseline=baseline, has_heart=layout.has_heart
        )

    def push(self, samples: Floats) -> list[Estimate | Alert]:
        """Analyse the next samples, and return the new estimates and alerts.

        `samples` is (n_channels, n_samples) microvolts, with NaN for those that were lost. Raises InputError for
        another shape.
        """
        samples = np.asarray(samples)
        n_channels = len(self._layout.labels)
        if samples.ndim != 2 or len(samples) != n_channels:
            raise InputError(f"The samples have the shape {samples.shape}, but must be ({n_channels}, n_samples).")
        events = self._pipeline.push(self._layout.microvolts(samples.T), self._layout.lead(samples.T))
        return [event for event in events if isinstance(event, Estimate | Alert)]
