"""Words that the window, the terminal and the report share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from core.live.events import Alert, Connected, Event, Gap, Marker, Notice

if TYPE_CHECKING:
    from core.calibration.validation import Verdict
    from core.status.history import Episode

DISCLAIMER = "Research software, not a medical device."
ADVICE = {
    "flat": "Check that the lead is plugged in and not broken.",
    "railed": "It has no contact: press it down and add gel. If all are railed, fix the ground and reference.",
    "noisy": "It is loose: part the hair, add gel and secure the lead.",
    "muscle": "Ask the person to relax their jaw, neck and forehead.",
    "mains": "Improve its contact, and move power cables away.",
    "missing": "The amplifier sends no numbers for it.",
}


def clock(seconds: float) -> str:
    minutes, rest = divmod(int(max(0, seconds) + 1e-6), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def tick_seconds(span: float, most: float) -> int:
    """A round step that puts at most so many ticks on a time axis."""
    steps = 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400, 43_200
    return next((step for step in steps if span / step <= most), 86_400)


def title(rule: str) -> str:
    """`no-signal` reads "No signal"."""
    words = rule if rule.startswith("over-") else rule.replace("-", " ")
    return words[:1].upper() + words[1:]


def evidence(verdict: Verdict) -> str:
    if verdict.balanced_accuracy is None or verdict.p_value is None:
        return verdict.reason
    chance = "p < 0.001" if verdict.p_value < 0.001 else f"p = {verdict.p_value:.3f}"
    return f"{verdict.balanced_accuracy:.0%} on trials left out, {chance}"


def episode_text(episode: Episode) -> str:
    """How long an alert lasted, and what was done about it."""
    parts = [episode.alert.message, "Not cleared." if episode.end is None else f"Cleared at {clock(episode.end)}."]
    for response in episode.responses:
        if response.state == "acknowledged":
            parts.append(f"Acknowledged at {clock(response.time)}" + (f": {response.note}" if response.note else "."))
    is_answered = any(response.state == "acknowledged" for response in episode.responses)
    return " ".join(filter(None, [*parts, "Not acknowledged." * (not is_answered)]))


def log_lines(event: Event) -> list[str]:
    """What the log says of an event, without its time."""
    match event:
        case Alert(state="raised"):
            return [f"{title(event.rule)} {'reminder' if event.reminder else 'raised'}. {event.message}"]
        case Alert():
            return [f"{title(event.rule)} {event.state}. {event.note}".strip()]
        case Gap():
            return [f"Gap of {event.seconds:.1f} s: {event.cause}."]
        case Marker():
            return [f"Marker: {event.text}"]
        case Notice():
            return [event.text]
        case Connected():
            return [f"Connected to {event.name} at {event.rate:g} Hz.", *event.warnings]
    return []


def for_window(message: str) -> str:
    """Messages name flags. In a window, the same settings are fields of the signal check."""
    for flag, field in (("--channels", "Cap or names"), ("--unit", "Unit"), ("--rate", "Rate")):
        message = message.replace(flag, f"\u201c{field}\u201d")
    return message
