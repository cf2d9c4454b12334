"""A live signal as a source."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.live.events import BEHIND, NO_SIGNAL, NOW, RATE_MISMATCH, Gap, Notice, Tick, TimeOfDay
from core.live.items import Fault, Item, Layout, Position, Samples
from monitor.sources.intake.header import Header, Overrides
from monitor.sources.intake.layout import checked_rate, understand
from monitor.sources.intake.leads import NoSuchLead, with_lead
from monitor.sources.intake.samples import Intake
from monitor.sources.live import elapsed
from monitor.sources.live.acquisition import Acquisition
from monitor.sources.live.headset import Headset, HeadsetReceiver
from monitor.sources.live.lead_stream import LeadStream
from monitor.sources.live.lsl import library
from monitor.sources.live.marker_streams import SAME_CLOCK, MarkerPlacer, MarkerStreams
from monitor.sources.live.runs import SILENCE_SECONDS, Receiver, Run

_PROBE_SECONDS = 1.0  # of signal, to judge units and channels by; no window is shorter, so no estimate waits for it
_BEHIND_SECONDS = 3.0  # of unread signal, at which analysis counts as behind
_CAUGHT_UP_SECONDS = 1.0  # of unread signal, below which it no longer does
_UNUSABLE_SECONDS = 2 * SILENCE_SECONDS  # of samples that arrive but cannot be used, and the signal counts as lost
_WAIT_SECONDS = 0.1  # the longest wait for samples, before None is yielded
_STEADY_SECONDS = 2.0  # of signal after a silence, so that a link that comes and goes keeps its alert
_LATE_SECONDS = 0.75  # without a sample, after which time moves on without the signal
_TICK_SECONDS = 0.25  # between the items that say so
_MOST_CLOCK_ERROR = 1.0  # seconds by which the signal's time and the time of day may move apart unremarked
_LEAD_SECONDS = 2.5  # for which the start waits for a heart's stream to be found
_JOIN_SECONDS = 0.5  # for the acquisition thread to end


class LiveSource:
    """The source of a live stream's items: its samples, and the dropouts and technical alerts of a real link.

    `stream` is a headset, or an LSL stream's name, source id or uid; None asks for the only EEG stream. `markers` name
    the marker streams to record. Unless that is None, any others are pointed out.
    """

    def __init__(
        self, stream: str | Headset | None, overrides: Overrides, markers: Sequence[str] | None = None
    ) -> None:
        self._acquisition: Receiver = (
            HeadsetReceiver(stream, overrides) if isinstance(stream, Headset) else Acquisition(stream, overrides)
        )
        self._markers = MarkerStreams(markers or ())
        self._looks_for_markers = markers is not None and (bool(markers) or not isinstance(stream, Headset))
        self._placer = MarkerPlacer(self._markers.received) if markers else None
        self._overrides = overrides
        self._lead = self._acquisition.lead
        may_be_stream = overrides.heart and overrides.heart.strip().lower() != "none" and not self._lead.label
        self._lead_stream = LeadStream(overrides.heart or "", self._lead) if may_be_stream else None
        self._has_lead_apart = False  # and so added as a last column
        self._position = Position()
        self._header: Header | None = None  # the last that was understood,
        self._layout: Layout | None = None  # and how
        self._intake: Intake | None = None  # None until the present run's probe has been judged
        self._probe: list[tuple[Floats, Floats]] = []  # values and stamps gathered until then
        self._refusal = ""  # why the present run cannot be used
        self._last_usable = elapsed.now()  # when samples were last yielded
        self._run_start = 0.0  # in the signal's time
        self._next_tick = 0.0
        self._day_offset = -np.inf  # the Unix time of the signal's time 0, as last announced
        self._next_clock_reading = 0.0
        self._zone: int | None = None  # seconds ahead of UTC, as last announced
        self.lsl_start: float | None = None  # this computer's LSL time at the signal's time 0, by the latest samples

    @property
    def identity(self) -> str | None:
        """The uid by which the outlet now followed can be found again. It changes when a successor takes over."""
        followed = self._acquisition.followed if isinstance(self._acquisition, Acquisition) else None
        return followed.stream.uid if followed else None

    @property
    def stranger(self) -> tuple[str, str] | None:
        """The key and description of a sender that has the lost one's name, but may be another person's."""
        return self._acquisition.stranger

    def accept(self, key: str) -> None:
        """Go on with a stranger, which the user knows to be the right person's."""
        self._acquisition.accepted = key

    def items(self) -> Iterator[Item | None]:
        """Connect, and yield items until closed, with None several times a second. Can be called only once.

        Raises InputError if the stream cannot be found or understood at first. Later faults become Faults.
        """
        acquisition = self._acquisition
        if self._looks_for_markers:
            library()  # so that it is loaded, or refused, on this thread
            self._markers.start()
        if self._lead_stream:
            library()
            self._lead_stream.start()
        acquisition.start()
        run = None
        try:
            while True:
                acquisition.news.wait(_WAIT_SECONDS)
                acquisition.news.clear()
                if acquisition.failure:
                    raise acquisition.failure
                has_ended = acquisition.has_ended
                while True:
                    # Asked before reading: once a later run exists, this read is sure to get the last of this one.
                    has_next_run = bool(acquisition.runs)
                    if run:
                        yield from self._clearing_no_signal(self._read(run))
                    if not has_next_run:
                        break
                    run = acquisition.runs.popleft()
                    dropout = Gap(NOW, run.silence, run.cause) if run.silence else None
                    yield from self._restart(dropout)
                    self._run_start = self._position.time
                    if run.notice:
                        yield Notice(NOW, run.notice)
                    self._refusal = ""
                if has_ended:
                    if self._layout is None:
                        raise InputError(f"The file ends within {_PROBE_SECONDS:g} s, which is too short to be read.")
                    yield from self._restart(None)
                    return
                yield from self._watch_silence()
                yield from self._place_markers()
                yield None
        finally:
            self._markers.stopping.set()
            if self._lead_stream:
                self._lead_stream.stopping.set()
            acquisition.stopping.set()
            acquisition.join(_JOIN_SECONDS)

    def _clearing_no_signal(self, items: Iterator[Item]) -> Iterator[Item]:
        """Pass items on, and end the no-signal alert once samples have come for long enough to give an estimate."""
        for item in items:
            if isinstance(item, Samples):
                self._last_usable = elapsed.now()
                if self._position.time - self._run_start >= _STEADY_SECONDS:
                    yield Fault(NO_SIGNAL)
            yield item

    def _read(self, run: Run) -> Iterator[Item]:
        """Yield the items in a run's unread samples. Its first samples are held until there are enough to judge."""
        values, stamps, n_overrun, arrival = run.read()
        if not len(stamps):
            return
        rate = checked_rate(run.header, self._overrides)
        if n_overrun:
            yield from self._restart(Gap(NOW, n_overrun / rate, "analysis fell behind"))
        backlog = len(stamps) / rate
        yield from self._watch_backlog(backlog)
        if self._refusal:
            yield from self._skip(Gap(NOW, backlog, "unusable stream"))
            return
        if self._intake is None:
            self._probe.append((values, stamps))
            values = np.concatenate([held_values for held_values, _ in self._probe])
            stamps = np.concatenate([held_stamps for _, held_stamps in self._probe])
            if len(stamps) < _PROBE_SECONDS * rate:
                return
            yield from self._open_intake(run.header, values)
            self._probe.clear()
        if self._intake:
            yield from self._read_day_clock(arrival - (len(stamps) + self._intake.n_held) / rate)
            if self._looks_for_markers or isinstance(self._acquisition, Acquisition):  # a headset alone needs no LSL
                last_time = self._position.time + (self._intake.n_held + len(stamps) - 1) / rate
                self.lsl_start = self._lsl_time(float(stamps[-1]), arrival) - last_time
            if self._has_lead_apart:
                values = self._lead.beside(values, rate, arrival)
            yield from self._intake.push(values, stamps)
            if self._placer:
                last_time = self._position.time + (self._intake.n_held - 1) / rate
                self._placer.note_sample(last_time, float(stamps[-1]), arrival)

    def _lsl_time(self, stamp: float, arrival: float) -> float:
        """When a sample was taken, on this computer's LSL clock. If its stamp is of another clock, when it came."""
        came = float(library().local_clock()) - (elapsed.now() - arrival)
        taken = stamp + (self._acquisition.clock_offset() or 0)
        return taken if abs(taken - came) < SAME_CLOCK else came

    def _place_markers(self) -> Iterator[Item]:
        """Yield the markers that can be placed by now, and any news of their streams."""
        if self._layout is None:
            return
        while self._markers.notices:
            yield Notice(NOW, self._markers.notices.popleft())
        if self._placer:
            yield from self._placer.place(self._acquisition.clock_offset(), elapsed.now())

    def _read_day_clock(self, when: float) -> Iterator[Item]:
        """Say the time of day if it has moved against the signal's. `when` is `elapsed.now` at the present position."""
        now = elapsed.now()
        unix_time = time.time() - (now - when)
        offset = unix_time - self._position.time
        has_drifted = abs(offset - self._day_offset) > _MOST_CLOCK_ERROR and now >= self._next_clock_reading
        if has_drifted or self._has_zone_changed():
            self._day_offset = offset
            self._next_clock_reading = now + _MOST_CLOCK_ERROR
            yield self._reading(self._position.time, unix_time)

    def _has_zone_changed(self) -> bool:
        """Whether the clocks have been put forward or back since the last reading, as for daylight saving."""
        return self._zone is not None and time.localtime().tm_gmtoff != self._zone

    def _reading(self, signal_time: float, unix_time: float) -> TimeOfDay:
        self._zone = time.localtime().tm_gmtoff
        shown = datetime.fromtimestamp(unix_time, timezone(timedelta(seconds=self._zone)))
        return TimeOfDay(signal_time, shown.isoformat(timespec="milliseconds"))

    def _open_intake(self, header: Header, probe: Floats) -> Iterator[Item]:
        """Begin taking samples in, yielding a new layout if the header has changed.

        The first header raises InputError if it cannot be understood. A later one only has its run refused.
        """
        if self._layout is None or header != self._header:
            try:
                self._layout = self._understand(header, probe)
            except InputError as error:
                if self._layout is None:
                    raise
                self._refusal = str(error)
                return
            self._header = header
            self._position.advance(self._layout)
            yield self._layout
        self._intake = Intake(self._layout, self._position)

    def _understand(self, header: Header, probe: Floats) -> Layout:
        """Work out a header's layout. If --heart names none of its channels, it must name a lead that comes apart."""
        stream = self._lead_stream
        if not self._has_lead_apart:
            try:
                layout = understand(header, probe, self._overrides)
            except NoSuchLead as error:
                if not (self._lead.label or (stream and stream.is_found.wait(_LEAD_SECONDS))):
                    raise InputError(f"{error}{stream.advice if stream else ''}") from None
            else:
                if stream:
                    stream.stopping.set()
                return layout
        layout = understand(header, probe, replace(self._overrides, heart="none"))
        self._has_lead_apart = True
        return with_lead(layout, self._lead.label, self._lead.kind)

    def _restart(self, dropout: Gap | None) -> Iterator[Item]:
        """End the present stretch of samples and yield the dropout after it. What follows is probed afresh."""
        if self._intake:
            yield from self._intake.flush()
            yield Fault(RATE_MISMATCH)  # ends that alert, since the next intake measures the rate anew
        elif self._probe and self._layout:  # a burst too short to judge, or to make a window
            n_samples = sum(len(stamps) for _, stamps in self._probe)
            yield from self._skip(Gap(NOW, n_samples / self._layout.rate, "too brief to use"))
        self._intake = None
        self._probe = []
        if dropout and self._layout:
            yield from self._skip(dropout)

    def _skip(self, dropout: Gap) -> Iterator[Item]:
        self._position.advance(dropout)
        yield dropout

    def _watch_backlog(self, seconds: float) -> Iterator[Item]:
        """Begin or end the alert that analysis is behind, from the seconds of signal that were waiting."""
        if seconds > _BEHIND_SECONDS:
            message = "Analysis is behind the signal. Close other programs, or use a longer --hop."
            yield Fault(BEHIND, message)
        elif seconds < _CAUGHT_UP_SECONDS:
            yield Fault(BEHIND)

    def _watch_silence(self) -> Iterator[Item]:
        """Keep time moving while nothing arrives. Begin the no-signal alert if that lasts, or nothing can be used."""
        acquisition = self._acquisition
        now = elapsed.now()
        silence = now - acquisition.last_arrival
        if self._layout and silence > _LATE_SECONDS and now >= self._next_tick:
            self._next_tick = now + _TICK_SECONDS
            yield Tick(NOW, round(silence, 3))
            if self._has_zone_changed():
                yield self._reading(self._position.time + silence, time.time())
        if not acquisition.sender_name or self._probe:  # no samples are due yet
            self._last_usable = max(self._last_usable, acquisition.last_arrival)
        is_silent = silence > SILENCE_SECONDS
        is_unusable = now - self._last_usable > _UNUSABLE_SECONDS
        if acquisition.sender_name and (is_silent or is_unusable):
            if self._intake and is_silent:
                yield from self._intake.flush()
            yield Fault(NO_SIGNAL, f'No signal from "{acquisition.sender_name}". {self._advice()}')

    def _advice(self) -> str:
        """What to do about a lack of signal."""
        if stranger := self.stranger:
            _, description = stranger
            return f"{description} may be another person's, so it is not taken."
        return self._refusal or self._acquisition.obstacle or "Check the headset, its battery and its program."
