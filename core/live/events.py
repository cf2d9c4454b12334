"""What a session reports. `time` is seconds since the first sample, gaps included."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

from core.live.rules import Measured, Priority, Rule
from core.signal.sign_table import HEART_RATE

if TYPE_CHECKING:  # a command that only reads a file should not wait for these to load
    from core.arrays import Bools, Floats, Ints
    from core.calibration.profile import Profile
    from core.calibration.validation import Verdict
    from core.live.outlook import Sitting
    from core.live.plans import RulePlan
    from core.signal.activity import Activity
    from core.signal.heart import Strip
    from core.signal.quality import Grade

# The technical alerts, which are about the instrument and not the person.
NO_SIGNAL = "no-signal"
POOR_SIGNAL = "poor-signal"
OUTSIDE = "outside-calibration"
WRONG_CHANNELS = "wrong-channels"
RATE_MISMATCH = "rate-mismatch"
BEHIND = "falling-behind"
NOT_STORED = "not-stored"
UNLIKE_PROFILE = "unlike-profile"
NO_ESTIMATES = "no-estimates"
ANALYSIS_STOPPED = "analysis-stopped"
NOT_SHOWN = "not-shown"
PROGRAM_FAULT = "program-fault"
NO_WARD = "no-ward"
SIGN_LOST = "sign-lost"
BASELINE_IN_DOUBT = "baseline-in-doubt"
ELECTRODES_LOST = "electrodes-lost"
BLINDING = NO_SIGNAL, WRONG_CHANNELS, NO_ESTIMATES, ANALYSIS_STOPPED  # with these, the last estimate is not current
TECHNICAL = (
    *BLINDING,
    POOR_SIGNAL,
    OUTSIDE,
    UNLIKE_PROFILE,
    RATE_MISMATCH,
    BEHIND,
    NOT_STORED,
    NOT_SHOWN,
    PROGRAM_FAULT,
    NO_WARD,
    SIGN_LOST,
    BASELINE_IN_DOUBT,
    ELECTRODES_LOST,
)

OF_THE_PROGRAM = ANALYSIS_STOPPED, NOT_SHOWN, NOT_STORED, PROGRAM_FAULT, NO_WARD  # these are raised in standby too
CANNOT_BE_MEASURED = "cannot be measured"  # follows each lost sign's title in the message of SIGN_LOST

NOW = -1.0  # as the time of a Gap, Tick, Notice, Remark or Standby: whenever the session takes it in

AlertKind: TypeAlias = Literal["emotional", "sign", "technical"]
AlertState: TypeAlias = Literal["raised", "acknowledged", "cleared"]
Judgement: TypeAlias = Literal["right", "wrong"]
StandbyReason: TypeAlias = Literal["shower", "meal", "toilet", "procedure", "cap being fitted", "other"]


@dataclass(frozen=True)
class Reading:
    """The estimate of one dimension at one moment. Every number but `p_window` is smoothed over time."""

    value: float  # from 1 to 9
    p_high: float  # the probability of a high rating
    p_window: float  # the same, from this window alone
    validated: bool
    lower: float  # the ends of the uncertainty band around `value`
    upper: float


@dataclass(frozen=True)
class Placement:
    """Where a window lies on the map of one dimension, and which calibration windows are in its hyperedges."""

    point: Floats  # (2,)
    neighbours: Ints  # rows of that dimension's Chart


@dataclass(frozen=True)
class Estimate:
    """What one window shows: the quality of its signal, and a reading of each dimension.

    Attributes
    ----------
    time : float
        Seconds from the first sample to the window's end.
    quality : {"good", "fair", "poor"}
        How usable the signal is. `faults` says what is wrong with each bad channel.
    readings : mapping of str to Reading
        By dimension: `value` (1 to 9), `lower`, `upper`, `p_high` and `validated`. A dimension is absent when it was
        not rated, the quality is poor, an activity hides it, or electrodes that it rests on are lost.
    outside : bool
        Whether the window is unlike anything in calibration, so that its readings are in doubt.
    signs : mapping of str to float, or None
        What was measured directly, such as `heart_rate`.
    limits : mapping of str to mapping of str to float
        By dimension or sign, where the active rules' nearest `"low"` and `"high"` limits stood.
    levels : mapping of str to float
        By dimension, the window's projection, unsmoothed and in the profile's own unit. Sessions do not store it.
    activity : {"eyes-closed", "muscle", "eye-movement"} or None
        What the person seems to be doing. It needs no profile.
    hidden : bool
        Whether that activity hides the feeling, so that there are no readings.
    lsl_time : float or None
        For a live estimate, when its last sample was taken, on this computer's clock `pylsl.local_clock`.

    Examples
    --------
    >>> arousal = [event.readings.get("arousal") for event in events if isinstance(event, monitor.Estimate)]
    """

    time: float  # of the window's end
    quality: Grade
    readings: Mapping[str, Reading]
    faults: Mapping[str, str] = field(default_factory=dict)  # by channel: a quality.State's name, in lower case
    outside: bool = False  # unlike anything in calibration
    placements: Mapping[str, Placement] = field(default_factory=dict, compare=False, repr=False)
    signs: Mapping[str, float] | None = field(default=None, compare=False)  # by their names in SIGNS
    signs_at_rest: Mapping[str, float] = field(default_factory=dict, compare=False)  # of the latest baseline
    limits: Mapping[str, Mapping[str, float]] = field(default_factory=dict, compare=False)
    levels: Mapping[str, float] = field(default_factory=dict, compare=False, repr=False)
    activity: Activity | None = None
    hidden: bool = False
    lsl_time: float | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Alert:
    """A change in the state of an alert: it was raised, acknowledged or cleared.

    Attributes
    ----------
    time : float
        Seconds from the first sample.
    rule : str
        The name of the rule, or of the technical alert.
    kind : {"emotional", "sign", "technical"}
    priority : {"low", "medium"}
    state : {"raised", "acknowledged", "cleared"}
    message : str
        What was found, and what to do.
    verdict : {"right", "wrong"} or None
        As staff have judged it so far.

    Examples
    --------
    >>> raised = [event.rule for event in events if isinstance(event, monitor.Alert) and event.state == "raised"]
    """

    time: float
    rule: str  # the name of the rule, or of the technical alert
    kind: AlertKind
    priority: Priority
    state: AlertState
    message: str = ""
    note: str = ""  # what was said on acknowledging it, or why it was cleared
    reminder: bool = False  # raised again because it has outlasted its acknowledgement
    withdrawn: bool = False  # cleared because its rule was switched off or changed, and not because the state passed
    place: str = ""  # from where it was acknowledged, if not at the bedside
    operator: str = ""  # who acknowledged it, if they have given their name
    unseen: bool = False  # cleared before anyone had acknowledged it
    late: bool = False  # the acknowledgement of the unseen ones. Its state is "cleared", since they have ended.
    verdict: Judgement | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Remark:
    """What someone added to an alert, at any time: a note, a verdict, or both. A later verdict replaces an earlier."""

    time: float
    rule: str
    raised: float  # when that alert was first raised, which tells it from the rule's others
    note: str = ""
    verdict: Judgement | Literal["unsure"] | None = None  # "unsure" takes a verdict back
    operator: str = ""
    place: str = ""  # from where, if not at the bedside
    written: str = ""  # the time of day in ISO 8601, if it was added in review


@dataclass(frozen=True)
class Standby:
    """The person is away or busy for so many seconds: nothing is read of their feelings, and no alert is raised.

    One without a reason says that standby has ended.
    """

    time: float
    reason: StandbyReason | None = None
    seconds: float = 0
    operator: str = ""


@dataclass(frozen=True)
class Resting:
    """Stands in for an estimate while a baseline is being taken."""

    time: float
    remaining: float  # seconds
    quality: Grade
    faults: Mapping[str, str]
    heart_rate: float | None = None
    activity: Activity | None = None


@dataclass(frozen=True)
class Gap:
    """A stretch of time for which there is no signal."""

    time: float  # its start
    seconds: float
    cause: str
    bridged: bool = False  # filled in, so that estimates go on


@dataclass(frozen=True)
class Tick:
    """Time has reached this point, while no signal comes. It is not yet known whether any is lost."""

    time: float
    seconds: float  # of silence so far


@dataclass(frozen=True)
class TimeOfDay:
    """What the computer's clock showed at this time. It is sent again whenever the two have moved apart."""

    time: float
    shown: str  # ISO 8601, with the offset from UTC


@dataclass(frozen=True)
class Marker:
    """A label on a moment, from the recording or from the user."""

    time: float
    text: str
    typed: bool = False  # by the user, so that it may hold a name
    author: str = ""
    missed: str = ""  # the rule that should have raised an alert here, and did not
    written: str = ""  # the time of day in ISO 8601, if it was set back in time or added in review


@dataclass(frozen=True)
class Notice:
    """Something that happened or was done, for the log."""

    time: float
    text: str


@dataclass(frozen=True)
class Trace:
    """A piece of EEG, for drawing. Its arrays are (n_channels, n_samples) at 128 Hz."""

    time: float  # of the first sample
    samples: Floats  # microvolts, cleaned
    raw: Floats  # microvolts, as received but for their slow drift
    interpolated: Bools  # where a cleaned sample comes from the neighbouring channels
    heart: Strip | None = None  # the heart's lead, once a second


@dataclass(frozen=True)
class Chart:
    """The calibration windows of one dimension, on its decoder's map."""

    points: Floats  # (n_vertices, 2): the trials' windows, any everyday ones, and copies that fill in the scale
    ratings: Floats  # (n_windows,)
    everyday: tuple[tuple[str, int], ...] = ()  # each such stretch's name and number of windows


@dataclass(frozen=True)
class Setup:
    """What is being monitored. Sent at the start, and whenever any of it changes, the rules' outlooks included."""

    time: float
    channels: tuple[str, ...]
    verdicts: Mapping[str, Verdict]
    plans: tuple[RulePlan, ...] = field(default=(), compare=False)
    charts: Mapping[str, Chart] = field(default_factory=dict, compare=False, repr=False)
    profile: Profile | None = field(default=None, compare=False, repr=False)  # from which other plans follow
    asks_who: bool = False  # the EEG cannot tell whether this is the profile's person, and nobody has said
    measured: Measured | None = None  # which signs there are; None where that is not known
    sitting: Sitting = "after-baseline"
    asks_rest: bool = False  # nothing shows that the person was calm in the latest baseline, and nobody has said
    has_earlier_rest: bool = False  # to which the latest baseline could give way again

    @property
    def rules(self) -> tuple[Rule, ...]:
        """All the rules, active or not."""
        return tuple(plan.rule for plan in self.plans)

    @property
    def has_heart(self) -> bool:
        """Whether there is a lead for the heart rate."""
        return self.measured is not None and HEART_RATE in self.measured.signs

    @property
    def n_emotional_rules(self) -> int:
        """How many rules on emotion can fire."""
        return sum(not (plan.obstacle or plan.rule.is_on_signs) for plan in self.plans)

    @property
    def inactive(self) -> dict[str, str]:
        """The rules that cannot fire, with the reason."""
        return {plan.rule.name: plan.obstacle for plan in self.plans if plan.obstacle}


@dataclass(frozen=True)
class Connected:
    """Signal begins to come, or comes again in another form."""

    time: float
    name: str
    rate: float  # Hz
    simulated: bool
    warnings: tuple[str, ...]
    leads: tuple[str, ...] = ()  # that could be the heart's


@dataclass(frozen=True)
class Jump:
    """A replay goes on from another time. What was reported before no longer leads up to now."""

    time: float


Event: TypeAlias = (
    Estimate
    | Alert
    | Remark
    | Standby
    | Resting
    | Gap
    | Marker
    | Notice
    | Trace
    | Setup
    | Connected
    | Jump
    | Tick
    | TimeOfDay
)
