"""Words that the window, the terminal and the report share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from core.events import Alert, Connected, Event, Gap, Marker, Notice

if TYPE_CHECKING:
    from core.validation import Verdict

DISCLAIMER = "Research software, not a medical device."


def clock(seconds: float) -> str:
    minutes, rest = divmod(int(max(0, seconds) + 1e-6), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def title(rule: str) -> str:
    """`no-signal` reads "No signal"."""
    words = rule if rule.startswith("over-") else rule.replace("-", " ")
    return words[:1].upper() + words[1:]


def evidence(verdict: Verdict) -> str:
    if verdict.balanced_accuracy is None or verdict.p_value is None:
        return verdict.reason
    chance = "p < 0.001" if verdict.p_value < 0.001 else f"p = {verdict.p_value:.3f}"
    return f"{verdict.balanced_accuracy:.0%} on trials left out, {chance}"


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
