"""Words that the window, the terminal and the report share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from core.dimensions import HIGHEST, LOWEST
from core.live import events
from core.live.events import Alert, Connected, Event, Gap, Marker, Notice, Remark, Standby
from core.signal.sign_table import SIGNS
from core.status.clocks import DayClock, duration, moment, written_moment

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

SILENT = "bed-silent"  # the two alerts that a ward raises, and a bed knows nothing of
LABEL_SHARED = "label-shared"

_TITLES = {  # of the technical alerts whose names would not tell a nurse what is wrong
    events.OUTSIDE: "EEG unlike calibration",
    events.UNLIKE_PROFILE: "May be another person",
    events.WRONG_CHANNELS: "Wrong cap or channels",
    events.RATE_MISMATCH: "Wrong sampling rate",
    events.BEHIND: "Computer too slow",
    events.NO_ESTIMATES: "No readings",
    events.NOT_STORED: "Not being recorded",
    events.NOT_SHOWN: "Screen frozen",
    events.NO_WARD: "Ward not connected",
    events.SIGN_LOST: "Cannot measure",
    SILENT: "Connection lost",
    LABEL_SHARED: "Same label on two beds",
}
_STANDBY_WORDS = {"other": "Standby"}
_HOURS_IN_DAY = 24
_FIELD_OF_FLAG = {
    "--stream": "Stream",
    "--channels": "Cap or names",
    "--unit": "Unit",
    "--rate": "Rate",
    "--heart": "Heart lead",
    "--address": "Port or address",
}


def title(rule: str) -> str:
    """Turn a rule's name into a heading: `no-signal` reads "No signal", but "Over-arousal" keeps its hyphen."""
    words = _TITLES.get(rule) or (rule if rule.startswith("over-") else rule.replace("-", " "))
    return words[:1].upper() + words[1:]


def lost_signs(alert: Alert) -> list[str]:
    """The titles of the signs that an alert says cannot be measured."""
    return [sign.title for sign in SIGNS.values() if f"{sign.title} {events.CANNOT_BE_MEASURED}" in alert.message]


def alert_title(alert: Alert) -> str:
    """An alert's heading: its rule's, and for a lost sign also which, as in "Cannot measure heart rate"."""
    signs = lost_signs(alert) if alert.rule == events.SIGN_LOST else []
    return f"{title(alert.rule)} {', '.join(signs).lower()}".strip()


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


def responses(episode: Episode, day_clock: DayClock) -> list[str]:
    """What staff did about an alert, in order, as in `Acknowledged by Ana at 14:32:10: asleep`."""
    deeds: list[tuple[Alert | Remark, str, str]] = [
        (each, "Seen after it ended" if each.late else "Acknowledged", moment(each.time, day_clock))
        for each in episode.acknowledgements
    ]
    deeds += [
        (each, _remark_verb(each), written_moment(each.written) or moment(each.time, day_clock))
        for each in episode.remarks
    ]
    deeds.sort(key=lambda deed: deed[0].time)
    return [f"{verb}{_by(each)} at {when}" + (f": {each.note}" if each.note else "") for each, verb, when in deeds]


def episode_text(episode: Episode, day_clock: DayClock) -> str:
    """Say what an alert found, when it ended, and what was done about it."""
    sentences = [episode.alert.message] if episode.alert.message else []
    if episode.end is None:
        sentences.append("Not ended.")
    elif episode.current.withdrawn:
        sentences.append(f"No longer watched from {moment(episode.end, day_clock)}, so it may have gone on.")
    else:
        sentences.append(f"Ended at {moment(episode.end, day_clock)}.")
    if not episode.acknowledgements:
        sentences.append("Not acknowledged.")
    return " ".join([*sentences, *map(_full_stop, responses(episode, day_clock))])


def _full_stop(text: str) -> str:
    return text if text.endswith((".", "!", "?")) else f"{text}."


def _remark_verb(remark: Remark) -> str:
    return {None: "Note", "unsure": "Verdict taken back"}.get(remark.verdict, f"Judged {remark.verdict}")


def _subject(alert: Alert) -> str:
    """An alert as the subject of a sentence. "No signal raised" would read as though nothing had been."""
    return alert_title(alert) if alert.kind != "technical" else f"Alert \u201c{alert_title(alert)}\u201d"


def _by(deed: Alert | Remark) -> str:
    """Who did something about an alert and from where, as in ` by Ana from the ward`, as far as that is known."""
    return (f" by {deed.operator}" if deed.operator else "") + (f" from {deed.place}" if deed.place else "")


def standby_text(reason: str) -> str:
    """Name a standby, as in `Standby: shower`."""
    return _STANDBY_WORDS.get(reason, f"Standby: {reason}")


def standby_marker(standby: Standby) -> Marker:
    """The beginning or end of a standby, as it is shown among the marks."""
    text = f"{standby_text(standby.reason)}, for {duration(standby.seconds)}" if standby.reason else "Standby ended"
    return Marker(standby.time, text, author=standby.operator)


def marker_title(marker: Marker) -> str:
    """A marker's words, after the name of any alert that it says was missed."""
    if not marker.missed:
        return marker.text
    return f"Missed {title(marker.missed).lower()}" + (f": {marker.text}" if marker.text else "")


def marker_source(marker: Marker) -> str:
    """Who set a mark, and when if that was later than its time, as in `by Ana, entered at 14:40:02 on 1 May`."""
    entered = f"entered at {written_moment(marker.written)}" if marker.written else ""
    return ", ".join(filter(None, [marker.author and f"by {marker.author}", entered]))


def marker_text(marker: Marker) -> str:
    """All that there is to say of a marker."""
    source = marker_source(marker)
    return f"{marker_title(marker)} ({source})" if source else marker_title(marker)


def log_lines(event: Event) -> list[str]:
    """What the log says of an event, without its time. Bridged gaps would flood it, and are left to the report."""
    match event:
        case Alert(state="raised"):
            return [f"{_subject(event)} {'reminder' if event.reminder else 'raised'}. {event.message}".strip()]
        case Alert(late=True):
            return [f"{alert_title(event)} was seen after it ended{_by(event)}. {event.note}".strip()]
        case Alert(withdrawn=True):
            return [f"{_subject(event)} is no longer watched, and may go on. {event.note}".strip()]
        case Alert(unseen=True):
            return [f"{_subject(event)} ended. Nobody has seen it yet."]
        case Alert(state="cleared"):
            return [f"{_subject(event)} ended. {event.note}".strip()]
        case Alert():
            return [f"{_subject(event)} acknowledged{_by(event)}. {event.note}".strip()]
        case Remark():
            return [f"{title(event.rule)}: {_remark_verb(event).lower()}{_by(event)}. {event.note}".strip()]
        case Standby():
            return [f"{marker_text(standby_marker(event))}."]
        case Gap(bridged=False):
            return [f"Gap of {event.seconds:.1f} s: {event.cause}."]
        case Marker():
            return [f"Marker: {marker_text(event)}"]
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
