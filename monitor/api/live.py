"""Monitoring signal as it comes: from the caller's own arrays, or from an LSL stream."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

import numpy as np

from core.arrays import Floats
from core.calibration.profile import Profile
from core.errors import InputError
from core.live.events import Alert, Estimate
from core.live.items import Position
from core.live.pipeline import Analysis
from core.live.router import Router
from core.signal.windowing import HOP_SECONDS
from monitor.api.arguments import FilePath, as_numbers, as_path, as_profile, check_microvolts, layout_of, wrong_type
from monitor.session.plan import Plan
from monitor.session.running import Runner, Session
from monitor.sources.intake.header import Overrides
from monitor.sources.intake.samples import Intake
from monitor.sources.live import lsl_scope
from monitor.sources.live.source import LiveSource
from monitor.storage.files import check_target
from monitor.storage.rules_file import load_rules


class Monitor:
    """Turns EEG into estimates and alerts: push samples, and get the events that they complete.

    The result depends neither on the size of the chunks nor on their timing.

    Parameters
    ----------
    profile : Profile, path-like or None
        Without one, estimates tell only of the signal's quality and its signs.
    channels : sequence of str
        The name of each row of the samples to come.
    rate : float
        Their sampling rate in Hz.
    hop : float
        Seconds between estimates.
    baseline : float
        The seconds at the start that are rest.
    rules : path-like, optional
        A file of alert rules, in place of the built-in ones.
    heart : str, optional
        The ECG or pulse channel, if its name does not tell.

    Examples
    --------
    >>> signal = monitor.read_recording("recording.edf")
    >>> events = monitor.Monitor("anna.profile", signal.channels, signal.rate).push(signal.samples)
    """

    def __init__(
        self,
        profile: Profile | FilePath | None,
        channels: Sequence[str],
        rate: float,
        *,
        hop: float = HOP_SECONDS,
        baseline: float = 0,
        rules: FilePath | None = None,
        heart: str | None = None,
    ) -> None:
        layout = self._layout = layout_of(channels, rate, heart)
        self._intake = Intake(layout, Position())
        self._first_second: Floats | None = np.zeros((len(layout.channels), 0))  # until its unit has been checked
        loaded_rules = load_rules(as_path("rules", rules))
        self._router = Router(Analysis(as_profile(profile), rules=loaded_rules, hop=hop, baseline=baseline))
        self._router.take(layout)

    def push(self, samples: Floats) -> list[Estimate | Alert]:
        """Analyse the next samples.

        Parameters
        ----------
        samples : array of shape (n_channels, n_samples)
            Microvolts, with NaN for those that were lost. A short loss is bridged, as in a replay.

        Returns
        -------
        list of Estimate and Alert
            Those that these samples complete, in the order of time.

        Raises
        ------
        InputError
            For another shape, or if the first second is far too small to be microvolts.
        """
        samples = as_numbers("samples", samples)
        layout = self._layout
        n_channels = len(layout.labels)
        if samples.ndim != 2 or len(samples) != n_channels:
            raise InputError(f"The samples have the shape {samples.shape}, but must be ({n_channels}, n_samples).")
        self._check_unit(samples)
        events = (event for item in self._intake.push(samples.T, None) for event in self._router.take(item))
        return [event for event in events if isinstance(event, Estimate | Alert)]

    def _check_unit(self, samples: Floats) -> None:
        if self._first_second is None:
            return
        n_wanted = round(self._layout.rate)
        gathered = np.hstack([self._first_second, self._layout.microvolts(samples.T[:n_wanted])])[:, :n_wanted]
        is_complete = gathered.shape[1] == n_wanted
        if is_complete:
            check_microvolts(gathered, self._layout.rate)
        self._first_second = None if is_complete else gathered


@contextmanager
def listen(
    stream: str | None,
    profile: Profile | FilePath | None = None,
    *,
    seconds: float | None = None,
    hop: float = HOP_SECONDS,
    baseline: float = 0,
    rules: FilePath | None = None,
    session: FilePath | None = None,
    rate: float | None = None,
    unit: str | None = None,
    channels: str | None = None,
    heart: str | None = None,
    lan: bool = False,
) -> Iterator[Iterator[Estimate | Alert]]:
    """Monitor a live LSL stream for as long as a `with` block lasts, as the `live` command does.

    Analysis has a thread of its own, and events wait in memory until they are taken.

    Parameters
    ----------
    stream : str or None
        The stream's name or source id. None takes the only EEG stream.
    profile : Profile or path-like, optional
        Without one there are only quality and signs.
    seconds : float, optional
        Of signal, after which the events end.
    hop, baseline, rules, rate, unit, channels, heart, lan : optional
        As the command line's flags of the same names.
    session : path-like, optional
        A new file in which to store the session. By default nothing is stored.

    Yields
    ------
    iterator of Estimate and Alert
        The alerts include the technical ones, such as `no-signal`.

    Raises
    ------
    InputError
        While iterating, if the stream cannot be found or does not fit the profile.

    Examples
    --------
    >>> with monitor.listen("BioSemi", "anna.profile", seconds=60) as events:  # doctest: +SKIP
    ...     for event in events:
    ...         print(event)
    """
    if stream is not None and not isinstance(stream, str):
        raise wrong_type("stream", stream, "the name of an LSL stream")
    if seconds is not None and not seconds > 0:
        raise InputError(f"`seconds` is {seconds}, but must be above zero.")
    if store := as_path("session", session):
        check_target(store, overwrite=False)
    lsl_scope.choose(lan)
    loaded_profile = as_profile(profile)
    loaded_rules = load_rules(as_path("rules", rules))
    plan = Plan(loaded_profile, rules=loaded_rules, hop=hop, baseline=baseline, seconds=seconds, store=store)
    source = LiveSource(stream, Overrides(rate, unit, channels, heart=heart))
    with closing(Runner(Session(source, plan))) as runner:
        yield (event for events in runner.batches() for event in events if isinstance(event, Estimate | Alert))
