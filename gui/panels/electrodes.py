"""Which electrodes to fix, and how."""

from collections import Counter, deque
from collections.abc import Mapping

from PySide6.QtWidgets import QPlainTextEdit

from core.errors import listed
from core.live.events import Connected, Estimate, Event, Setup
from core.signal.heart import SPAN_SECONDS
from core.signal.quality import fault_words
from core.signal.sign_table import HEART_RATE
from core.status.board import StatusBoard
from core.status.wording import ADVICE, flags_as_fields
from gui.plots.head_map import LETTERS, HeadMap
from gui.theme import MUTED, Card, Label, column

# So that the list holds still, an electrode joins it when it is faulty in half of the recent windows, and leaves it
# only when it is in hardly any.
_STEADY_WINDOWS = 16
_MENDED_SHARE = 0.125
_USABLE_FAULTS = {"tense", "mains"}
_NO_HEART_LEAD = "No ECG or pulse lead was found. If there is one, give its name as \u201cHeart lead\u201d."


class Electrodes(Card):
    """A verdict on the cap, the head with its faults, and a line of advice for each. Give it every event."""

    def __init__(self) -> None:
        super().__init__()
        self.board = StatusBoard()
        self._recent: deque[Estimate] = deque(maxlen=_STEADY_WINDOWS)
        self._listed: dict[str, str] = {}
        self._warnings: tuple[str, ...] = ()
        self.other_leads: list[str] = []  # that could be chosen
        self.verdict = Label(size=20, bold=True, wrap=True)
        self.heart = Label(size=15, bold=True, wrap=True)
        self.head = HeadMap()
        self.advice = QPlainTextEdit(readOnly=True, tabChangesFocus=True)
        keys = [f"{letter} {fault_words(fault)}".replace(" ", "\u00a0") for fault, letter in LETTERS.items()]
        legend = Label("  ".join(keys), size=12, tint=MUTED, wrap=True)
        self.setLayout(column(self.verdict, (self.head, 7), legend, self.heart, (self.advice, 2), spacing=4, margin=12))

    def take(self, event: Event) -> None:
        """Note the next event. `refresh` shows it."""
        self.board.update(event)
        if isinstance(event, Estimate):
            self._recent.append(event)
            self._listed = self._steady_faults()
        elif isinstance(event, Setup):
            self.head.set_channels(event.channels)
        elif isinstance(event, Connected):
            self._warnings = event.warnings

    def refresh(self, has_ended: bool) -> None:
        """Show how the electrodes stand now."""
        is_live = self.board.latest is not None
        faults = self._listed if is_live else {}
        self.head.set_faults(faults if is_live else None)
        if is_live:
            self.verdict.show_text(self._verdict(faults))
        else:
            self.verdict.show_text("No signal" if has_ended or self.board.log.active else "Connecting\u2026")
        self.heart.show_text(self._heart_text() if is_live and self._has_heart else "")
        advice = self._advice_text(faults)
        if advice != self.advice.toPlainText():  # setting it again would lose the user's place in it
            self.advice.setPlainText(advice)

    @property
    def _has_heart(self) -> bool:
        return bool(self.board.setup and self.board.setup.has_heart)

    def _heart_text(self) -> str:
        if HEART_RATE in self.board.signs:
            return f"\u2713 Heart lead: {self.board.signs[HEART_RATE]:.0f} beats a minute"
        if self.board.time < SPAN_SECONDS + 2:
            return "Heart lead: counting beats\u2026"
        return "\u2717 Heart lead: no clear beats. Check that it is attached, and ask the person to keep still."

    def _steady_faults(self) -> dict[str, str]:
        """The electrodes to list, each with its commonest recent fault."""
        counts = Counter(channel for estimate in self._recent for channel in estimate.faults)
        kinds = Counter(pair for estimate in self._recent for pair in estimate.faults.items())
        commonest = {channel: fault for (channel, fault), _ in reversed(kinds.most_common())}
        shares = {channel: count / len(self._recent) for channel, count in counts.items()}
        return {
            channel: commonest[channel]
            for channel, share in shares.items()
            if share >= 0.5 or (channel in self._listed and share > _MENDED_SHARE)
        }

    def _verdict(self, faults: Mapping[str, str]) -> str:
        if n_bad := sum(fault not in _USABLE_FAULTS for fault in faults.values()):
            return "Fix 1 electrode" if n_bad == 1 else f"Fix {n_bad} electrodes"
        if "poor-signal" in self.board.log.up:
            return "The signal is unsteady. Ask the person to keep still."
        return "\u2713 Usable, but it could be better" if faults else "\u2713 Every electrode is good"

    def _advice_text(self, faults: Mapping[str, str]) -> str:
        """A paragraph for each kind of fault, then the alerts that say more than that, then the stream's warnings."""
        paragraphs = []
        for fault, remedy in ADVICE.items():
            channels = sorted(channel for channel in faults if faults[channel] == fault)
            if channels:
                paragraphs.append(f"{', '.join(channels)}: {fault_words(fault)}. {remedy}")
        paragraphs += [alert.message for alert in self.board.log.active if alert.rule != "poor-signal"]
        paragraphs += self._warnings
        if self.board.latest and not self._has_heart:
            choice = f"If {listed(self.other_leads)} is this person's heart, choose it as \u201cHeart lead\u201d."
            paragraphs.append(choice if self.other_leads else _NO_HEART_LEAD)
        return "\n".join(flags_as_fields(paragraph) for paragraph in paragraphs)
