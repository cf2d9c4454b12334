"""The settings of one session."""

from dataclasses import dataclass
from pathlib import Path

from core.calibration.profile import Profile
from core.live.pipeline import check_start
from core.live.rules import BUILT_IN, Rule
from core.signal.windowing import HOP_SECONDS


@dataclass(frozen=True)
class Plan:
    """What a session is run with. Raises InputError if the profile, hop and baseline cannot work together."""

    profile: Profile | None = None
    person: str = ""
    rules: tuple[Rule, ...] = BUILT_IN
    hop: float = HOP_SECONDS  # seconds between estimates
    baseline: float = 0  # seconds of rest to begin with
    seconds: float | None = None  # of signal, after which the session stops
    store: Path | None = None  # the session file to write
    overruled: tuple[type, ...] = ()  # kinds of item in a stored session that the user's flags replace

    def __post_init__(self) -> None:
        check_start(self.profile, self.hop, self.baseline)
