"""Reading and analysing a whole recording."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from core.arrays import Floats
from core.calibration.profile import Profile
from core.errors import InputError
from core.live.events import Event, Gap, Jump, Marker
from core.live.items import Item, Layout, Position, Samples
from monitor.api.analysis import Analysis
from monitor.api.arguments import (
    FilePath,
    Names,
    Rules,
    as_number,
    as_overrides,
    as_profile,
    as_recording,
    as_rules,
    epochs_as_raw,
    is_instance,
    naming_arguments,
)
from monitor.session.plan import replay_plan
from monitor.session.running import Session
from monitor.sources.recording import open_raw
from monitor.sources.replay import Replay

if TYPE_CHECKING:
    from mne import BaseEpochs
    from mne.io import BaseRaw


@dataclass(frozen=True)
class Signal:
    """The EEG of a whole recording, as one array."""

    samples: Floats  # (n_channels, n_samples) microvolts; NaN where samples were lost
    channels: tuple[str, ...]
    rate: float  # Hz


@naming_arguments()
def read_recording(
    path: "FilePath | BaseRaw",
    *,
    rate: float | None = None,
    unit: str | None = None,
    channels: Names | None = None,
    stream: str | None = None,
) -> Signal:
    """Read the whole EEG of a file or a stored session into memory.

    Parameters
    ----------
    path : path-like or mne.io.Raw
        The recording.
    rate, unit, channels, stream : optional
        Corrections to what the file declares, as the command line's flags of the same names.

    Returns
    -------
    Signal
        With `samples` of shape (n_channels, n_samples) in microvolts and NaN where lost, `channels`, and `rate` in Hz.

    Raises
    ------
    InputError
        If the file cannot be understood, or changes its channels or its rate on the way.

    Examples
    --------
    >>> signal = monitor.read_recording("recording.edf")
    """
    recording = as_recording(path, as_overrides(rate, unit, channels, stream))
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
        elif isinstance(item, Gap):
            n_lost = round(item.seconds * first.rate)
            parts.append(np.full((n_channels, n_lost), np.nan))
    return Signal(np.concatenate(parts, axis=1), first.channels, first.rate)


@naming_arguments()
def analyse(
    recording: "FilePath | BaseRaw | BaseEpochs",
    profile: Profile | FilePath | None = None,
    *,
    hop: float | None = None,
    baseline: float | None = None,
    rules: Rules | None = None,
    rate: float | None = None,
    unit: str | None = None,
    channels: Names | None = None,
    stream: str | None = None,
    heart: str | None = None,
) -> Analysis:
    """Monitor a whole recording at once. The numbers are those of the `replay` command.

    Parameters
    ----------
    recording : path-like, mne.io.Raw or mne.Epochs
        A file, a stored session, or one of MNE's objects in volts. Epochs are laid end to end, each with a fresh start.
    profile : Profile or path-like, optional
        Without one there are only quality and signs, unless a stored session brings its own.
    hop : float, optional
        Seconds between estimates; 0.25 by default.
    baseline : float, optional
        The seconds at the start that are rest.
    rules : path-like or dict, optional
        A file of alert rules, or its tables by their names.
    rate, unit, channels, stream, heart : optional
        Corrections to what the recording declares, as the command line's flags of the same names.

    Returns
    -------
    Analysis
        `estimates` is a table with `time`, `quality`, `outside`, each dimension's value (as `arousal`) and its other
        fields (as `arousal_validated`), each sign, and whether it was `watched`. Of epochs it also has the `epoch` and
        the `epoch_time`. `alerts` and `markers` are tables too. `inactive_rules` says why each such rule could not
        fire, and `warnings` what was doubtful. `means()` averages by epoch, marker or trial, and `plot()` draws.

    Raises
    ------
    InputError
        If the recording cannot be read, or does not fit the profile.

    Examples
    --------
    >>> result = monitor.analyse("recording.edf", "anna.profile")
    >>> mean_arousal = result.estimates.arousal.mean()
    """
    overrides = as_overrides(rate, unit, channels, stream, heart)
    epochs: Any = recording if is_instance(recording, "mne.epochs", "BaseEpochs") else None
    if epochs is None:
        opened = as_recording(recording, overrides)
    else:
        opened = open_raw(epochs_as_raw(epochs, epochs.get_data(verbose="error")), "the Epochs", overrides)
    hop = None if hop is None else as_number("hop", hop)
    baseline = None if baseline is None else as_number("baseline", baseline)
    plan = replay_plan(opened, as_profile(profile), None if rules is None else as_rules(rules), hop, baseline)
    source = Replay(opened, math.inf, rest=plan.baseline)
    session = Session(source if epochs is None else _Afresh(source), plan)
    events: list[Event] = []
    session.listeners.append(events.extend)
    session.run()
    return Analysis.of(events, plan, session.time, epochs)


@dataclass(frozen=True)
class _Afresh:
    """Epochs as a source, in which no reading or alert carries over from one to the next once any baseline is taken."""

    replay: Replay

    def items(self) -> Iterator[Item | None]:
        position = Position()
        for item in self.replay.items():
            position.advance(item)
            if isinstance(item, Gap) and not item.seconds and self.replay.is_past_rest():
                yield Jump(position.time)
            elif not isinstance(item, Marker):
                yield item
