"""Whether the EEG being monitored is that of the profile's person and cap, and the check that settles a doubt."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Floats
from core.calibration.evidence import Evidence
from core.calibration.fitting import calibration_hop
from core.calibration.profile import Profile
from core.calibration.signature import window_shapes, windows_in_block
from core.dimensions import MIDDLE
from core.live.spacing import Spacing
from core.signal.windowing import Windows

CHECK_TRIAL_SECONDS = 20.0
_PLAINLY_UNLIKE = 1.4  # times the limit: one such block is enough, where otherwise two of three are needed
_CONFIRMING_ODDS = 5.0  # that the levels follow the ratings as in calibration, against not following them
_PRIOR_TRIALS = 2  # the weight of the error that calibration leads one to expect


class IdentityWatch:
    """Compares the EEG with the profile's signatures, block by block, before any baseline is subtracted."""

    def __init__(self, profile: Profile, hop: float) -> None:
        self.is_unlike = False
        self._signatures = profile.signatures
        self._cleaner = profile.extractor.cleaner
        self._spacing = Spacing(max(calibration_hop(profile.extractor.window), hop))
        self._shapes: list[Floats] = []  # of the block in progress
        self._last_block: Floats | None = None
        self._excesses: deque[float] = deque(maxlen=3)  # the latest blocks' distances over their limit
        self._last_unlike = -np.inf  # the end of the latest block that was over it

    def observe(self, windows: Windows) -> dict[float, bool]:
        """Take the next windows. Returns the times at which `is_unlike` changed, each with its new value."""
        usable = windows.usable()
        due_rows = [row for row, time in enumerate(usable.times.tolist()) if self._spacing.takes(time)]
        if not (due_rows and self._signatures):
            return {}
        due = usable[np.array(due_rows)]
        changes = {}
        shapes = window_shapes(self._cleaner.apply(due.signal, due.states))
        for time, shape in zip(due.times.tolist(), shapes, strict=True):
            self._shapes.append(shape)
            if len(self._shapes) == windows_in_block(self._spacing.seconds) and self._close_block(time):
                changes[time] = self.is_unlike
        return changes

    def doubts(self, since: float) -> bool:
        """Whether a block that reaches beyond that time was unlike the profile, or no block has been compared."""
        return bool(self._signatures) and (self._last_block is None or self._last_unlike > since)

    def accept(self) -> None:
        """Take the present EEG as right for this session. A later change of person is still noticed."""
        if self._last_block is not None:
            self._signatures += (replace(self._signatures[0], shape=self._last_block, limit=self._block_to_block),)
        self.restart()

    def restart(self) -> None:
        """Forget the blocks so far."""
        self.is_unlike = False
        self._spacing = Spacing(self._spacing.seconds)
        self._shapes = []
        self._excesses.clear()
        self._last_unlike = -np.inf

    @property
    def _block_to_block(self) -> float:
        """The limit for a signature of a single block, which has sampling noise of its own."""
        return self._signatures[0].limit * float(np.sqrt(2))

    def _close_block(self, time: float) -> bool:
        """Judge a finished block, and say whether `is_unlike` has changed."""
        block = self._last_block = np.mean(self._shapes, axis=0)
        self._shapes = []
        self._excesses.append(min(signature.distance(block) / signature.limit for signature in self._signatures))
        if self._excesses[-1] > 1:
            self._last_unlike = time
        n_unlike = sum(excess > 1 for excess in self._excesses)
        was_unlike = self.is_unlike
        self.is_unlike = n_unlike > 0 if was_unlike else n_unlike >= 2 or self._excesses[-1] > _PLAINLY_UNLIKE
        return self.is_unlike != was_unlike


@dataclass(frozen=True)
class CheckTrial:
    """One rated trial of a check: the mean level of each dimension, and the person's ratings."""

    levels: Mapping[str, float]
    ratings: Mapping[str, float]


def confirmed_dimensions(evidence: Evidence, trials: Sequence[CheckTrial]) -> list[str]:
    """Find the dimensions whose levels still follow the ratings, as they did in calibration.

    Two accounts of the levels are compared: that they are the ratings, or that they are any one value. The error's
    size is unknown in both, since another person's levels may stray much further than the profile's did.
    """
    confirmed = []
    for name, scale in evidence.scales.items():
        rated = [trial for trial in trials if name in trial.ratings and name in trial.levels]
        if not rated:
            continue
        points = np.array([scale.points(trial.levels[name]) for trial in rated])
        felt = np.array([trial.ratings[name] - MIDDLE for trial in rated])
        expected = _PRIOR_TRIALS * (scale.drift**2 + evidence.variance(name, CHECK_TRIAL_SECONDS))
        error_if_right = expected + ((points - felt) ** 2).sum()
        error_if_blind = expected + ((points - points.mean()) ** 2).sum()
        log_odds = (len(rated) + _PRIOR_TRIALS) / 2 * np.log(error_if_blind / error_if_right)
        if log_odds >= np.log(_CONFIRMING_ODDS):
            confirmed.append(name)
    return confirmed
