"""The present state, as the events so far have left it. Every live view draws from one of these."""

from collections.abc import Mapping

from core.calibration.validation import Verdict
from core.errors import listed
from core.live.alerts import SHIFT_SECONDS, AlertLog
from core.live.events import (
    BASELINE_IN_DOUBT,
    BLINDING,
    NO_SIGNAL,
    UNLIKE_PROFILE,
    Alert,
    Connected,
    Estimate,
    Event,
    Gap,
    Jump,
    Reading,
    Remark,
    Resting,
    Setup,
    Standby,
    Tick,
    TimeOfDay,
)
from core.live.outlook import Outlook
from core.signal.quality import describe_faults
from core.signal.sign_table import HEART_RATE
from core.status.clocks import DayClock, duration
from core.status.wording import ACTIVITY_WORDS, standby_text, standing


class StatusBoard:
    """The present state of one session, and the words for it. Give it every event, in order."""

    def __init__(self, kept_seconds: float = SHIFT_SECONDS) -> None:
        self.time = 0.0
        self.source = ""  # the name of the stream or recording
        self.simulated = False
        self.setup: Setup | None = None
        self.latest: Estimate | Resting | None = None  # None while nothing is current, as after a gap
        self.day_clock = DayClock()
        self.log = AlertLog(kept_seconds)
        self.standby: Standby | None = None

    def update(self, event: Event) -> None:
        """Bring the state up to date with the next event."""
        match event:
            case Estimate() | Resting():
                self.time = event.time
                self.latest = event
            case Alert():
                self.log.add(event)
                if event.rule in BLINDING and event.state != "cleared":  # an old value must not pass for current
                    self.latest = None
            case Remark():
                self.log.add_remark(event)
            case Standby():
                self.standby = event if event.reason else None
            case Tick():
                self.time = event.time
                if self.standby:  # no alert will say that the last estimate is old
                    self.latest = None
            case TimeOfDay():
                self.day_clock.add(event)
            case Gap(bridged=False):
                self.time = event.time + event.seconds
                self.latest = None
            case Jump():
                self.log.jump(self.time, event.time)
                self.time = event.time
                self.latest = None
            case Setup():
                self.setup = event
            case Connected():
                self.source = event.name
                self.simulated = event.simulated

    @property
    def has_lost_signal(self) -> bool:
        """Whether the source has stopped sending."""
        return NO_SIGNAL in self.log.up or bool(self.standby and self.latest is None)

    @property
    def standby_left(self) -> float:
        """The seconds until standby ends by itself, or 0."""
        return max(0, self.standby.time + self.standby.seconds - self.time) if self.standby else 0

    @property
    def readings(self) -> Mapping[str, Reading]:
        """The current reading of each dimension; empty while there is no estimate."""
        return self.latest.readings if isinstance(self.latest, Estimate) else {}

    @property
    def signs(self) -> Mapping[str, float]:
        """The current signs; during a baseline, or while the EEG is poor, at most the heart rate."""
        if isinstance(self.latest, Resting) and self.latest.heart_rate is not None:
            return {HEART_RATE: self.latest.heart_rate}
        return (self.latest.signs or {}) if isinstance(self.latest, Estimate) else {}

    @property
    def signs_at_rest(self) -> Mapping[str, float]:
        """The signs of the latest baseline, beside the current ones; empty if none was taken."""
        return self.latest.signs_at_rest if isinstance(self.latest, Estimate) else {}

    def is_beyond_limit(self, name: str) -> bool:
        """Whether the current value of a dimension or a sign has passed one of its limits."""
        limits = self.latest.limits.get(name, {}) if isinstance(self.latest, Estimate) else {}
        value = self.readings[name].value if name in self.readings else self.signs.get(name)
        return value is not None and not limits.get("low", value) <= value <= limits.get("high", value)

    @property
    def is_outside(self) -> bool:
        """Whether the current window is unlike anything in calibration."""
        return isinstance(self.latest, Estimate) and self.latest.outside

    @property
    def activity(self) -> str:
        """What the person seems to be doing, in words, or nothing."""
        return ACTIVITY_WORDS[self.latest.activity] if self.latest and self.latest.activity else ""

    @property
    def is_hidden(self) -> bool:
        """Whether that hides the feeling."""
        return isinstance(self.latest, Estimate) and self.latest.hidden

    @property
    def doubt(self) -> str:
        """Why even validated readings cannot be believed just now, or nothing."""
        if UNLIKE_PROFILE in self.log.up:
            return "unlike the profile"
        if BASELINE_IN_DOUBT in self.log.up:
            return "baseline in doubt"
        return "unlike calibration" if self.is_outside else ""

    @property
    def asks_who(self) -> bool:
        """Whether the user is asked, calmly, if this is the right person. An alert about that takes its place."""
        return bool(self.setup and self.setup.asks_who) and UNLIKE_PROFILE not in self.log.up

    @property
    def asks_rest(self) -> bool:
        """Whether the user is asked how the person felt in the baseline. The question of who it is comes first."""
        return bool(self.setup and self.setup.asks_rest) and not self.asks_who

    @property
    def outlooks(self) -> dict[str, Outlook]:
        """How well each active rule should work, where that is known."""
        plans = self.setup.plans if self.setup else ()
        return {plan.rule.name: plan.outlook for plan in plans if plan.outlook and not plan.obstacle}

    @property
    def verdicts(self) -> Mapping[str, Verdict]:
        """How each rated dimension fared in validation; empty without a profile."""
        return self.setup.verdicts if self.setup else {}

    @property
    def inactive(self) -> dict[str, str]:
        """The rules that cannot fire, with the reason."""
        return self.setup.inactive if self.setup else {}

    @property
    def n_active_rules(self) -> int | None:
        """How many rules on emotion can fire; None until the setup is known."""
        return self.setup.n_emotional_rules if self.setup else None

    def standing(self, dimension: str) -> str:
        """Say in a word or two whether a dimension can be trusted. Empty until the setup is known."""
        if self.setup is None:
            return ""
        if not self.verdicts:
            return "no profile"
        return standing(self.verdicts.get(dimension))

    @property
    def calm(self) -> str:
        """What to say when no alert is active. Silence must never look like health."""
        if self.setup is None:
            return "Waiting for the signal"
        if self.standby and self.standby.reason:
            return f"{standby_text(self.standby.reason)}. No alerts for {duration(self.standby_left)}"
        if isinstance(self.latest, Resting):
            left = f"{self.latest.remaining:.0f} s left" if self.latest.remaining else "waiting for enough good signal"
            return f"Taking a baseline: rest quietly, {left}"
        stalled = [
            rule.name for rule in self.setup.rules if rule.is_on_signs and rule.enabled and rule.name in self.inactive
        ]
        if stalled:
            return f"Not watching for {stalled[0]}: {self.inactive[stalled[0]]}. {self._watched}"
        return self._watched

    @property
    def _watched(self) -> str:
        assert self.setup
        watched = [rule.name for rule in self.setup.rules if rule.name not in self.inactive]
        if watched and not self.n_active_rules:
            return f"No alerts. Watching for {listed(watched)}. Emotion is not watched"
        if not self.verdicts:
            return "Signs only: without a profile, no emotional state is watched"
        if not watched:
            return "No emotional state is watched: every rule is inactive"
        if self.is_hidden:
            return f"{self.activity.capitalize()}: emotion cannot be read meanwhile"
        if not self.readings:
            return "No estimate at the moment"
        return f"No alerts. Watching only for {listed(watched)}" if self.inactive else "No alerts"

    @property
    def heart(self) -> str:
        """The heart rate in words, or that it is not known. Empty without a lead."""
        if not (self.setup and self.setup.has_heart):
            return ""
        rate = self.signs.get(HEART_RATE)
        return "Heart rate unknown" if rate is None else f"Heart {rate:.0f} /min"

    def limits_of(self, sign: str) -> str:
        """Where the limits of a sign stand, as in `limits 45, 120`, or nothing if it has none."""
        if isinstance(self.latest, Estimate):
            edges = list(self.latest.limits.get(sign, {}).values())
        else:
            plans = [plan for plan in (self.setup.plans if self.setup else ()) if not plan.obstacle]
            limits = [plan.limits[sign] for plan in plans if sign in plan.limits]
            edges = [limit.amount for limit in limits if not limit.is_relative]
        numbers = [f"{edge:.3g}" for edge in sorted(edges)]
        return f"limit{'s' * (len(numbers) > 1)} {listed(numbers)}" if numbers else ""

    @property
    def signal(self) -> str:
        """The quality of the signal in words, as in `Signal fair: T7 noisy (interpolated)`."""
        if self.latest is None:
            return "No signal" if self.has_lost_signal else "Signal pending"
        faults = self.latest.faults
        quality = self.latest.quality
        text = f"Signal {quality}"
        if faults:
            text += f": {describe_faults(faults)}"
        elif quality == "fair":
            text += ": short losses are filled in"
        if quality == "fair" and not set(faults.values()) <= {"mains", "tense"}:  # those channels are kept
            text += " (interpolated)"
        if self.is_outside:
            text += "; unlike calibration"
        return f"{text}; {self.activity}" if self.activity else text
