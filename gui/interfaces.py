"""What the pages need from the application. `monitor` implements these protocols, so `gui` need not import it."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from typing import Protocol

from core.calibration.protocol import Step
from core.calibration.validation import Verdict
from core.live.alerts import Episode
from core.live.events import Alert, Estimate, Event, Marker, Notice, Remark, Standby, Trace
from core.live.plans import RulePlan
from core.live.rules import Rule
from core.status.bed_status import Sound
from core.status.clocks import DayClock
from core.status.coverage import Coverage, WatchLog
from core.status.history import History
from core.status.judgements import OwnRecord
from core.status.person import Ending
from core.status.shift import Handover
from core.status.ward import Changes, Ward


class Feed(Protocol):
    """A running session, as a page reads it. No call waits, since all are made on Qt's thread."""

    @property
    def person(self) -> str:
        """The name or code of whoever is monitored, or "" if there is none."""

    @property
    def identifier(self) -> str:
        """Their hospital's or study's number, or ""."""

    @property
    def hop(self) -> float:
        """The seconds between two estimates."""

    @property
    def state(self) -> str:
        """What the session is doing, in words for the screen, such as "Live", "Paused" or "Ended"."""

    @property
    def is_watching(self) -> bool:
        """Whether a person is being monitored live, so that leaving the page would end that."""

    @property
    def ward_state(self) -> str:
        """Whether the session is published and a ward listens, in words for the screen. Empty if it cannot be."""

    @property
    def stranger(self) -> tuple[str, str] | None:
        """The key and description of a sender that has the lost one's name, but may be another person's."""

    def past_alerts(self, plan: RulePlan) -> str | None:
        """Say how often a rule would have fired in the person's stored sessions; None until that is known."""

    def earlier_handovers(self) -> list[Handover]:
        """What happened in the person's other sessions of the last hours."""

    def own_record(self) -> OwnRecord:
        """How the person's alerts have fared, this session's included, as far as that has been read."""

    def look_back(self, start: float, stop: float) -> Future[Trace]:
        """Begin reading the EEG between two times. It fails with an InputError if that is not stored."""

    def note_sound(self, sound: Sound) -> None:
        """Say whether alerts can be heard at this screen, for a ward to know."""

    def drain(self) -> list[Event]:
        """Take the events that have come since the last call, oldest first."""

    def note_shown(self) -> None:
        """Say that the page is up to date. Once it has said so, an alert is raised if it stops saying it."""


class Transport(Protocol):
    """The controls of a replay. A page sets `speed` and `paused` directly."""

    speed: float  # times real time; infinite for as fast as possible
    paused: bool
    seconds: float | None  # the length of the recording, if it is known

    def seek(self, time: float) -> None:
        """Go on from `time`, in seconds since the start of the recording."""


class Controls(Protocol):
    """What a clinician can do during a session. Each is logged with its time."""

    def acknowledge(self, rule: str, note: str, operator: str, has_ended: bool) -> None:
        """Record that the named rule's alert has been seen, or with `has_ended` those of it that ended unseen."""

    def note(self, text: str) -> None:
        """Add a line to the session's log."""

    def chart(self, entry: Remark | Marker) -> None:
        """Add a note or a verdict to an alert, or put a mark on the timeline."""

    def stand_by(self, standby: Standby) -> None:
        """Begin or end standby."""

    def accept_sender(self, key: str) -> None:
        """Go on with the feed's `stranger`, which the user knows to be this person's."""

    def confirm_person(self) -> None:
        """Say that this is the profile's person, which the EEG could not tell."""

    def take_baseline(self) -> None:
        """Begin a new resting baseline, during which nothing is estimated."""

    def cancel_baseline(self) -> None:
        """Give up the baseline in progress, and go on as before it."""

    def keep_earlier_rest(self) -> None:
        """Drop the latest baseline, and go back to the rest before it."""

    def rate_baseline(self, ratings: Mapping[str, float]) -> None:
        """Say how the person felt during the latest baseline, by dimension. No ratings stand for calm."""

    def hold_stretch(self) -> None:
        """Set the last stretch of signal aside, for `rate` to use however long the rating takes."""

    def rate(self, ratings: Mapping[str, float], save: bool) -> None:
        """Learn the held stretch as a trial with these ratings, by dimension. `save` also stores it in the profile."""

    @property
    def can_undo_rating(self) -> bool:
        """Whether a rating has been learnt that can still be taken back."""

    def undo_rating(self) -> None:
        """Take the latest rating out of the profile, and out of its file if it was stored."""

    def begin_check(self) -> None:
        """Begin a check of the profile, dropping any that was not finished."""

    def hold_check_trial(self, start: float) -> None:
        """Take the signal from `start` until now as the check's next trial."""

    def rate_check_trial(self, ratings: Mapping[str, float]) -> None:
        """Give that trial its ratings, by dimension."""

    def finish_check(self) -> None:
        """Confirm the profile or withdraw its validation, by the trials so far. The log tells the outcome."""

    def set_rules(self, rules: Sequence[Rule]) -> str:
        """Replace the alert rules. Returns what is wrong with them, or "" if they were applied."""


class WardWatch(Protocol):
    """A ward that is being listened to. Beds are named by their keys in `ward.beds`."""

    ward: Ward
    has_key: bool

    @property
    def caution(self) -> str:
        """What is wrong that no tile shows, or nothing."""

    def update(self) -> Changes:
        """Bring the ward up to date, and return the alerts that changed."""

    def can_acknowledge(self, sender: str, alert: Alert) -> bool:
        """Whether this alert can be acknowledged from here."""

    def acknowledge(self, sender: str, alert: Alert, note: str, operator: str) -> None:
        """Acknowledge an alert. A bed's shows as acknowledged only once the bed says so."""

    def can_remark(self, sender: str, rule: str) -> bool:
        """Whether notes and verdicts on a rule's alerts can be sent to a bed."""

    def remark(self, sender: str, remark: Remark) -> None:
        """Send one. It shows only once the bed has it."""

    def dismiss(self, sender: str) -> None:
        """Take a silent bed off this ward."""


class Guide(Protocol):
    """Conducts a guided calibration. The page only shows its steps and passes on the participant's answers."""

    def step(self) -> Step:
        """Say where the calibration stands. Called many times a second; moves on when a phase's time is up."""

    def proceed(self) -> None:
        """Go on from the welcome, or from the offer to try again."""

    def skip(self) -> None:
        """Leave out the current stimulus, and go on to the next."""

    def interrupt(self) -> None:
        """End what is being shown, and offer it again."""

    def rate(self, ratings: Mapping[str, float]) -> None:
        """Store the trial just shown with these ratings, by dimension, and go on."""

    def acknowledge(self, rule: str, operator: str, has_ended: bool) -> None:
        """Record that the alert of this rule has been seen."""


class ReviewedSession(Protocol):
    """A stored session, as the review page reads it."""

    person: str
    identifier: str
    ending: Ending
    started: str  # date and time, ready to show
    seconds: float
    simulated: bool
    channels: tuple[str, ...]
    measurable: Sequence[str]  # the signs that it has stored
    day_clock: DayClock
    history: History
    watch_log: WatchLog
    coverage: Coverage
    lane_verdicts: Mapping[str, Verdict]  # validated if the dimension was so at any time
    never_known: Sequence[str]  # the validated dimensions that have no reading to be believed
    log: Sequence[Notice]

    @property
    def plans(self) -> Sequence[RulePlan]:
        """The rules as they last stood."""

    def chart(self, entry: Remark | Marker) -> None:
        """Store a remark or a mark, and add it to the history. Raises InputError."""

    def episode_text(self, episode: Episode) -> str:
        """Say how an alert went, and whether it is in doubt."""

    def estimate_at(self, time: float) -> Estimate:
        """The estimate that was on the screen at a time. It has no readings if there was none."""

    def eeg(self, start: float, stop: float) -> Trace:
        """The EEG of `channels` between two times, in seconds, with NaN where there is none."""
