"""Monitoring signal as it comes: from the caller's own arrays, or from an LSL stream."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from core.arrays import Floats
from core.calibration.profile import Profile
from core.errors import InputError
from core.live.events import NO_SIGNAL, Alert, Estimate, Event, Gap, Marker
from core.live.items import Fault, Item, Position, Samples
from core.live.pipeline import Analysis
from core.live.router import Router
from core.signal.windowing import HOP_SECONDS
from monitor.api.arguments import (
    FilePath,
    Names,
    Rules,
    as_names,
    as_number,
    as_numbers,
    as_overrides,
    as_path,
    as_profile,
    as_rules,
    check_microvolts,
    layout_of,
    naming_arguments,
    wrong_type,
)
from monitor.session.plan import Plan
from monitor.session.running import Runner, Session
from monitor.sources.intake.samples import Intake
from monitor.sources.live import lsl_scope
from monitor.sources.live.lsl import library
from monitor.sources.live.runs import SILENCE_SECONDS
from monitor.sources.live.source import LiveSource
from monitor.storage.files import check_target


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
    rules : path-like or dict, optional
        A file of alert rules, or its tables by their names.
    heart : str, optional
        The ECG or pulse channel, if its name does not tell.

    Examples
    --------
    >>> signal = monitor.read_recording("recording.edf")
    >>> events = monitor.Monitor("anna.profile", signal.channels, signal.rate).push(signal.samples)
    """

    @naming_arguments()
    def __init__(
        self,
        profile: Profile | FilePath | None,
        channels: Sequence[str],
        rate: float,
        *,
        hop: float = HOP_SECONDS,
        baseline: float = 0,
        rules: Rules | None = None,
        heart: str | None = None,
    ) -> None:
        layout = self._layout = layout_of(channels, rate, heart)
        self._intake = Intake(layout, Position())
        self._first_second: Floats | None = np.zeros((len(layout.channels), 0))  # until its unit has been checked
        times = {"hop": as_number("hop", hop), "baseline": as_number("baseline", baseline or 0)}
        self._router = Router(Analysis(as_profile(profile), rules=as_rules(rules), **times))
        self._router.take(layout)
        self._last_signal = 0.0  # the time at which the latest samples ended

    def push(self, samples: Floats) -> list[Estimate | Alert]:
        """Analyse the next samples.

        Parameters
        ----------
        samples : array of shape (n_channels, n_samples)
            Microvolts, with NaN for those that were lost. A short loss is bridged, as in a replay, and a long one
            raises `no-signal`.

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
        items = (each for item in self._intake.push(samples.T, None) for each in self._watching_silence(item))
        return [event for item in items for event in self._router.take(item) if isinstance(event, Estimate | Alert)]

    def _watching_silence(self, item: Item) -> Iterator[Item]:
        """Pass an item on. A gap is cut where it has become too long, so that the alert's time is that of no chunk."""
        is_raised = NO_SIGNAL in self._router.alerts.conditions
        if isinstance(item, Gap) and not is_raised:
            allowed = max(0, self._last_signal + SILENCE_SECONDS - self._router.time)
            if item.seconds > allowed:
                yield replace(item, seconds=allowed, bridged=False)
                yield Fault(NO_SIGNAL, "No signal: the samples are not numbers.")
                item = replace(item, seconds=item.seconds - allowed, bridged=False)
        elif isinstance(item, Samples) and is_raised:
            yield Fault(NO_SIGNAL)
        yield item
        if isinstance(item, Samples):
            self._last_signal = self._router.time

    def _check_unit(self, samples: Floats) -> None:
        if self._first_second is None:
            return
        n_wanted = round(self._layout.rate)
        gathered = np.hstack([self._first_second, self._layout.microvolts(samples.T[:n_wanted])])[:, :n_wanted]
        is_complete = gathered.shape[1] == n_wanted
        if is_complete:
            check_microvolts(gathered, self._layout.rate)
        self._first_second = None if is_complete else gathered


class Listening(Iterator[Estimate | Alert]):
    """A live session, as `listen` gives it: iterate over its events, or from a frame loop ask for the `latest`."""

    def __init__(self, session: Session, source: LiveSource) -> None:
        self._source = source
        self._latest: Estimate | None = None
        session.listeners.append(self._note_latest)
        self._runner = Runner(session)
        self._events = (
            each for batch in self._runner.batches() for each in batch if isinstance(each, Estimate | Alert)
        )

    def __next__(self) -> Estimate | Alert:
        with naming_arguments():
            return next(self._events)

    def latest(self) -> Estimate | None:
        """The newest estimate, or None before the first. It never waits, and takes nothing from the iteration.

        After a loss of signal it stays the same, so look at its `lsl_time`. Raises what has ended the session, if any.
        """
        if self._runner.failure:
            with naming_arguments():
                raise self._runner.failure
        return self._latest

    def mark(self, text: str) -> None:
        """Put a marker on the present moment. It is kept if the session is stored."""
        if not isinstance(text, str | int | np.integer):
            raise wrong_type("text", text, "text or a whole number")
        start = self._source.lsl_start
        time = 0 if start is None else max(0, library().local_clock() - start)
        self._runner.session.request(Marker(time, str(text)))

    def close(self) -> None:
        """End the session, as the end of the `with` block does."""
        self._runner.close()

    def _note_latest(self, events: Sequence[Event]) -> None:
        self._latest = next((each for each in reversed(events) if isinstance(each, Estimate)), self._latest)


@contextmanager
def listen(
    stream: str | None,
    profile: Profile | FilePath | None = None,
    *,
    seconds: float | None = None,
    hop: float = HOP_SECONDS,
    baseline: float = 0,
    rules: Rules | None = None,
    session: FilePath | None = None,
    rate: float | None = None,
    unit: str | None = None,
    channels: Names | None = None,
    heart: str | None = None,
    lan: bool = False,
    markers: Names | None = None,
) -> Iterator[Listening]:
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
    markers : str or list of str, optional
        LSL marker streams to store in the session.

    Yields
    ------
    iterator of Estimate and Alert
        The alerts include the technical ones, such as `no-signal`. It also has `latest()`, which gives the newest
        estimate without waiting, and `mark(text)`, which stores a marker at the time of the call.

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
    if seconds is not None and not (seconds := as_number("seconds", seconds)):
        raise InputError("`seconds` is 0, but must be above zero.")
    with naming_arguments():
        if store := as_path("session", session):
            check_target(store, overwrite=False)
        lsl_scope.choose(lan)
        hop = as_number("hop", hop)
        baseline = as_number("baseline", baseline or 0)
        plan = Plan(as_profile(profile), "", seconds, store, rules=as_rules(rules), hop=hop, baseline=baseline)
        marker_streams = as_names("markers", markers) if markers else None
        source = LiveSource(stream, as_overrides(rate, unit, channels, heart=heart), marker_streams)
    with closing(Listening(Session(source, plan), source)) as listening:
        yield listening
