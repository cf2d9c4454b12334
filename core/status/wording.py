"""Words that the window, the terminal and the report share, and the time of day that they give."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from core.dimensions import HIGHEST, LOWEST
from core.live.events import SIGN_LOST, Alert, Connected, Event, Gap, Marker, Notice, TimeOfDay

if TYPE_CHECKING:
    from core.calibration.validation import Verdict
    from core.live.alerts import Episode
    from core.live.outlook import Outlook
    from core.live.plans import RulePlan

DISCLAIMER = "Research software, not a medical device."
# What to do about each fault of a channel.
ADVICE = {
    "flat": "Check that the lead is plugged in and not broken.",
    "railed": "Press it down and add gel. If none has contact, fix the ground and reference.",
    "noisy": "It is loose: part the hair, add gel and secure the lead.",
    "muscle": "Ask the person to relax their jaw, neck and forehead.",
    "tense": "It is usable, with its muscle reduced. A relaxed jaw, neck and forehead would help.",
    "mains": "Improve its contact, and move power cables away.",
    "missing": "The amplifier sends no numbers for it.",
    "rhythmic": "Look at the person first. If they are well, find what moves the cap or the leads.",
}

ACTIVITY_WORDS = {"eyes-closed": "eyes closed", "muscle": "muscle", "eye-movement": "eye movement"}
PATTERNS_MEAN = (
    "Each head shows how a band's power changed for one point more of the rating: red rose, and blue fell. "
    "The percentages are the accuracy, on trials left out, from each cause alone."
)
UPGRADE_MEANS = (
    "This profile is from an earlier version. Once upgraded, it adapts to each day's EEG, and its alerts catch more. "
    "That needs no new trials, and the old profile is kept."
)
OUTLOOK_MEANS = (
    "An episode is a sudden state as strong as this person's typical rating, lasting 40 s beyond the rule's time. "
    "The ranges were measured with such states planted in other people's EEG, and not with felt emotion."
)

_WITHDRAWN = "its rule is off or changed, and the state may go on."
_SLACK = 1e-6  # seconds, so that a time that is whole but for rounding does not read a second short
_TICK_STEPS = 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400, 43_200  # seconds
_DAY_SECONDS = 86_400
_HOURS_IN_DAY = 24
_FIELD_OF_FLAG = {
    "--stream": "Stream",
    "--channels": "Cap or names",
    "--unit": "Unit",
    "--rate": "Rate",
    "--heart": "Heart lead",
    "--address": "Port or address",
}


class DayClock:
    """Gives the time of day of any moment, from the reading of the computer's clock that came last before it.

    One reading is not enough: amplifiers run fast or slow, and the computer's clock may be set meanwhile.
    """

    def __init__(self) -> None:
        self._times: list[float] = []
        self._shown: list[datetime] = []

    def add(self, reading: TimeOfDay) -> None:
        """Take a reading. It replaces any from that time on."""
        while self._times and self._times[-1] >= reading.time:
            self._times.pop()
            self._shown.pop()
        self._times.append(reading.time)
        self._shown.append(datetime.fromisoformat(reading.shown))

    def at(self, time: float) -> datetime | None:
        """The date and time of a moment, or None if the signal is not known to be from any day."""
        if not self._times:
            return None
        index = max(0, bisect_right(self._times, time) - 1)
        return self._shown[index] + timedelta(seconds=time - self._times[index])

    def stamp(self, time: float) -> str:
        """The same for programs, in ISO 8601. Empty if it is not known."""
        moment = self.at(time)
        return moment.isoformat(timespec="milliseconds") if moment else ""


def clock(seconds: float) -> str:
    """Write a time as `4:05`, or from an hour on as `1:04:05`."""
    whole_seconds = int(max(0, seconds) + _SLACK)
    whole_minutes, second = divmod(whole_seconds, 60)
    hour, minute = divmod(whole_minutes, 60)
    return f"{hour}:{minute:02}:{second:02}" if hour else f"{minute}:{second:02}"


def duration(seconds: float) -> str:
    """Write a length of time so that it cannot be taken for a time of day: `45 s`, `12 min` or `2 h 05 min`."""
    if seconds < 60:
        return f"{max(0, seconds):.0f} s"
    hours, minutes = divmod(int(seconds / 60 + _SLACK), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def moment(time: float, day_clock: DayClock) -> str:
    """Write a session's time after its time of day, where that is known, as in `14:32:10 (+4:05)`."""
    shown = day_clock.at(time)
    return f"{shown:%H:%M:%S} (+{clock(time)})" if shown else f"+{clock(time)}"


def tick_seconds(span: float, most: float) -> int:
    """Choose a round step, in seconds, that puts at most `most` ticks on a time axis of `span` seconds."""
    return next((step for step in _TICK_STEPS if span / step <= most), _DAY_SECONDS)


def title(rule: str) -> str:
    """Turn an alert's name into a heading: `no-signal` reads "No signal", but "Over-arousal" keeps its hyphen."""
    if rule == SIGN_LOST:  # "Sign lost" would be read as "Signal lost"
        return "Cannot measure"
    words = rule if rule.startswith("over-") else rule.replace("-", " ")
    return words[:1].upper() + words[1:]


def standing(verdict: Verdict | None) -> str:
    """Say whether a dimension can be trusted, and what it reads, as in `validated, reads brain`."""
    if verdict is None:
        return "not rated"
    if not verdict.validated:
        return "not validated"
    return f"validated, reads {verdict.reads}" if verdict.reads else "validated"


def controls_text(controls: Mapping[str, float]) -> str:
    """Give the accuracy from each cause alone, as in `brain 81%, muscle 52%`."""
    return ", ".join(f"{cause} {accuracy:.0%}" for cause, accuracy in controls.items())


def evidence(verdict: Verdict) -> str:
    """Say what a verdict rests on: the accuracy and p-value, or why there was no test."""
    if verdict.balanced_accuracy is None or verdict.p_value is None:
        return verdict.reason
    chance = "p < 0.001" if verdict.p_value < 0.001 else f"p = {verdict.p_value:.3f}"
    return f"{verdict.balanced_accuracy:.0%} on trials left out, {chance}"


def catch_rate(outlook: Outlook) -> str:
    """Put the share of episodes that a rule catches in plain words, as in `4 to 7 in 10`."""
    least, most = (round(10 * share) for share in outlook.detection_range or (outlook.detection,) * 2)
    if least == most:
        return {0: "under 1 in 10", 10: "nearly all"}.get(least, f"about {least} in 10")
    return f"{least} to {most} in 10"


def false_rate(outlook: Outlook) -> str:
    """Put a rule's false alerts in plain words, as in `0 to 2 false alerts an hour`."""
    if outlook.false_range:
        fewest, most = outlook.false_range
        return f"{math.floor(fewest)} to {math.ceil(most)} false alerts an hour"
    if outlook.false_per_hour >= 1.5:
        return f"{outlook.false_per_hour:.0f} false alerts an hour"
    hours = round(1 / outlook.false_per_hour)
    if hours > _HOURS_IN_DAY:
        return "under 1 false alert a day"
    return "1 false alert an hour" if hours == 1 else f"1 false alert in {hours} hours"


def limits_text(plan: RulePlan) -> str:
    """Say what a rule waits for, with its limits where they are known, as in `arousal above 7.7 for 60 s`."""
    rule = plan.rule
    if rule.is_on_signs or len(plan.limits) < len(rule.when):
        return f"{rule.condition} for {rule.persist:g} s"
    parts = []
    for name, limit in plan.limits.items():
        way = "up" if limit.is_above else "down"
        sudden = f"suddenly {way} by {limit.rise:g}" if limit.rise and plan.catches_rises else ""
        fixed = limit.words() if LOWEST < limit.amount < HIGHEST or not sudden else ""
        parts.append(f"{name} {fixed} (or {sudden})" if fixed and sudden else f"{name} {fixed or sudden}")
    return f"{' and '.join(parts)} for {rule.persist:g} s"


def prospects(plan: RulePlan) -> str:
    """Say what can be expected of a rule: how much it should catch and how often it should be wrong, or why nothing."""
    if plan.obstacle:
        return f"Inactive: {plan.obstacle}"
    if plan.rule.is_on_signs:
        return "Active whenever its sign can be measured"
    if plan.outlook is None:
        return "Active, but how well is not known"
    return f"Should catch {catch_rate(plan.outlook)} episodes, with {false_rate(plan.outlook)}"


def episode_text(episode: Episode) -> str:
    """Say how long an alert lasted, and what was done about it."""
    sentences = [episode.alert.message] if episode.alert.message else []
    if episode.end is None:
        sentences.append("Not cleared.")
    elif episode.current.withdrawn:
        sentences.append(f"No longer watched from +{clock(episode.end)}: {_WITHDRAWN}")
    else:
        sentences.append(f"Cleared at +{clock(episode.end)}.")
    for response in episode.acknowledgements:
        verb = "Seen after it ended" if response.late else "Acknowledged"
        ending = f": {response.note}" if response.note else "."
        sentences.append(f"{verb}{responded_by(response)} at +{clock(response.time)}{ending}")
    if not episode.acknowledgements:
        sentences.append("Not acknowledged.")
    return " ".join(sentences)


def _subject(alert: Alert) -> str:
    """An alert as the subject of a sentence. "No signal raised" would read as though nothing had been."""
    return title(alert.rule) if alert.kind != "technical" else f"Alert \u201c{title(alert.rule)}\u201d"


def responded_by(alert: Alert) -> str:
    """Who acknowledged an alert and from where, as in ` by Ana from the ward`, as far as that is known."""
    return (f" by {alert.operator}" if alert.operator else "") + (f" from {alert.place}" if alert.place else "")


def log_lines(event: Event) -> list[str]:
    """What the log says of an event, without its time. Bridged gaps would flood it, and are left to the report."""
    match event:
        case Alert(state="raised"):
            return [f"{_subject(event)} {'reminder' if event.reminder else 'raised'}. {event.message}".strip()]
        case Alert(late=True):
            return [f"{title(event.rule)} was seen after it ended{responded_by(event)}. {event.note}".strip()]
        case Alert(withdrawn=True):
            return [f"{title(event.rule)} is no longer watched: {_WITHDRAWN}"]
        case Alert(unseen=True):
            return [f"{_subject(event)} cleared. Nobody has seen it yet."]
        case Alert():
            return [f"{_subject(event)} {event.state}{responded_by(event)}. {event.note}".strip()]
        case Gap(bridged=False):
            return [f"Gap of {event.seconds:.1f} s: {event.cause}."]
        case Marker():
            return [f"Marker: {event.text}"]
        case Notice():
            return [event.text]
        case Connected():
            return [f"Connected to {event.name} at {event.rate:g} Hz.", *event.warnings]
    return []


def names_a_field(message: str) -> bool:
    """Whether a message asks for a flag that the window has a field for."""
    return any(flag in message for flag in _FIELD_OF_FLAG)


def flags_as_fields(message: str) -> str:
    """Reword a message for the desktop window, where the flags that it names are fields of the signal check."""
    for flag, field in _FIELD_OF_FLAG.items():
        message = message.replace(flag, f"\u201c{field}\u201d")
    return message
