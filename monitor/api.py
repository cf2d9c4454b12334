"""The public functions and classes. Their signatures are kept for ever."""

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
    samples: Floats  # (n_channels, n_samples) microvolts; NaN where samples were lost
    channels: tuple[str, ...]
    rate: float


def read_recording(
    path: str | PathLike[str], *, rate: float | None = None, unit: str | None = None, channels: str | None = None
) -> Signal:
    """The EEG of a file or a stored session, whole. The keywords are the command line's flags."""
    recording = open_recording(Path(path), Overrides(rate, unit, channels))
    first = layout = recording.layout
    parts = [np.zeros((len(first.channels), 0))]
    for item in recording.items():
        if isinstance(item, Layout):
            if (item.channels, item.rate) != (first.channels, first.rate):
                raise InputError(f"{path} changes its channels or its rate on the way, so it is not one array.")
            layout = item
        elif isinstance(item, Samples):
            parts.append(layout.microvolts(item.values))
        elif isinstance(item, Dropout):
            parts.append(np.full((len(first.channels), round(item.seconds * first.rate)), np.nan))
    return Signal(np.concatenate(parts, axis=1), first.channels, first.rate)


def calibrate(
    trials: str | PathLike[str],
    *,
    encoder: str = Settings.encoder,
    decoder: str = Settings.decoder,
    window: float = Settings.window,
    weights: str | PathLike[str] | None = None,
) -> Profile:
    """Build a profile from a trials table."""
    network = load_weights(Path(weights), encoder) if weights else None
    return calibrate_table(Path(trials), Settings(encoder, decoder, window), Overrides(), weights=network)


class Monitor:
    """Push samples, get events. The result depends neither on the size of the chunks nor on their timing."""

    def __init__(
        self,
        profile: Profile | None,
        channels: Sequence[str],
        rate: float,
        *,
        hop: float = HOP_SECONDS,
        baseline: float = 0,
        rules: str | PathLike[str] | None = None,
    ) -> None:
        blank = ("",) * len(channels)
        header = Header("the signal", tuple(channels), blank, blank, rate)
        self._layout = understand(header, np.zeros((0, len(channels))), Overrides(unit="uV"))
        chosen = load_rules(Path(rules) if rules else None)
        self._pipeline = Pipeline(profile, self._layout.channels, rate, rules=chosen, hop=hop, baseline=baseline)

    def push(self, samples: Floats) -> list[Estimate | Alert]:
        """(n_channels, n_samples) microvolts, with NaN for samples that were lost."""
        samples = np.asarray(samples)
        if samples.ndim != 2 or len(samples) != len(self._layout.labels):
            raise InputError(
                f"The samples have the shape {samples.shape}, but must be ({len(self._layout.labels)}, n_samples)."
            )
        events = self._pipeline.push(self._layout.microvolts(samples.T))
        return [event for event in events if isinstance(event, Estimate | Alert)]
