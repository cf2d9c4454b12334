"""Whether the EEG being monitored is that of the profile's person and cap, and the check that settles a doubt."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import zip_longest
from typing import Literal, TypeAlias

import numpy as np

from core.arrays import Floats
from core.calibration.evidence import projection_scales
from core.calibration.fitting import calibration_hop
from core.calibration.profile import Profile
from core.calibration.recognition import (
    BLOCKS_JUDGED,
    SPECTRUM_LIMIT,
    Block,
    Signature,
    shapes_and_spectra,
    windows_in_block,
)
from core.dimensions import MIDDLE
from core.signal.activity import Activity, Doing, activity_of
from core.signal.windowing import Spacing, Windows

# Like a sitting of the profile; another sitting, perhaps of the same person; or probably someone else.
Likeness: TypeAlias = Literal["alike", "unsure", "unlike"]

CHECK_TRIAL_SECONDS = 20.0
_PLAINLY_UNLIKE = 1.4  # times the limit, at which one block is enough
_DENSE_CAP = 16  # channels, from which the shape tells people apart better than the spectrum, within one visit
_LONGEST_VISIT = timedelta(hours=4)
_NEW_STRENGTH = 0.82  # of a state in a later session, against calibration, whose luck does not come again
_CONFIRMING_ODDS = 5.0  # that the values follow the ratings as in calibration, against not following them
_PRIOR_TRIALS = 2  # the weight of the error that calibration leads one to expect


def is_later_visit(profile: Profile, now: datetime) -> bool:
    """Whether the cap must have been put on anew since the profile's latest sitting, or that has no date."""
    dates = [datetime.fromisoformat(signature.date) for signature in profile.signatures if signature.date]
    return bool(profile.signatures) and all(now - date > _LONGEST_VISIT for date in dates)


class IdentityWatch:
    """Compares the EEG, block by block and before any baseline is subtracted, with what is known of the person.

    At first that is the profile. A block with the shape of one of its sittings is alike. Any other is expected on
    another day, so the spectrum decides whether it is unlike, or whether the user must be asked. Once a few blocks in a
    row have passed, they are what is known: a change from them, within the session, is always unlike.
    """

    def __init__(self, profile: Profile, hop: float) -> None:
        self.likeness: Likeness = "alike"
        self.is_later_visit = False
        self.first_compared = np.inf  # the end of the first block
        self._signatures = profile.signatures
        self._today: Signature | None = None
        self._needs_answer = False  # this is another sitting, and nobody has said that the person is the same
        self._cleaner = profile.extractor.cleaner
        self._is_dense = len(profile.extractor.channels) >= _DENSE_CAP
        self._spacing = Spacing(max(calibration_hop(profile.extractor.window), hop))
        self._windows: list[tuple[Floats, Floats]] = []  # the shapes and spectra of the block in progress
        self._activities: set[Activity] = set()  # in that block
        self._todays_activities: frozenset[Activity] = frozenset()  # in the blocks that make `_today`
        self._blocks: deque[Block] = deque(maxlen=BLOCKS_JUDGED)
        self._excesses: deque[float] = deque(maxlen=BLOCKS_JUDGED)  # their distances over their limit
        self._last_unlike = -np.inf  # the end of the latest block that was over it

    def observe(self, windows: Windows, doings: Sequence[Doing | None] = ()) -> dict[float, Likeness]:
        """Take the next windows and what is done in them, and give the `likeness` after each, by its time."""
        described = self._describe_due(windows.usable())
        likeness = {}
        for time, doing in zip_longest(windows.times.tolist(), doings):
            if activity := activity_of(doing, hides=True):
                self._activities.add(activity)
            if time in described:
                self._windows.append(described[time])
            if len(self._windows) >= windows_in_block(self._spacing.seconds):
                self._close_block(time)
            likeness[time] = self.likeness
        return likeness

    def doubts(self, since: float) -> bool:
        """Whether the EEG from that time on may be someone else's, or no block has been compared."""
        return bool(self._signatures) and (not self._blocks or self._needs_answer or self._last_unlike > since)

    def confirm(self) -> None:
        """Take the user's word that this other sitting is of the profile's person. EEG that is unlike stays so."""
        if self.likeness == "unsure":
            self._take_as_today(self._blocks)
            self._needs_answer = False
            self.likeness = "alike"

    def accept(self) -> None:
        """Take the present EEG as right for this session. A later change of person is still noticed."""
        if self._blocks:
            self._take_as_today([self._blocks[-1]])
        self._needs_answer = False
        self.likeness = "alike"
        self.restart()

    def restart(self) -> None:
        """Forget the judgements so far, but not a question that is open."""
        self.likeness = "unsure" if self._needs_answer else "alike"
        self._spacing = Spacing(self._spacing.seconds)
        self._windows = []
        self._excesses.clear()
        self._last_unlike = -np.inf

    def _describe_due(self, usable: Windows) -> dict[float, tuple[Floats, Floats]]:
        """The shape and the spectrum of each window that is to be compared, by its time."""
        due_rows = [row for row, time in enumerate(usable.times.tolist()) if self._spacing.takes(time)]
        if not (due_rows and self._signatures):
            return {}
        due = usable.rows(due_rows)
        shapes, spectra = shapes_and_spectra(self._cleaner.apply(due.signal, due.states))
        return dict(zip(due.times.tolist(), zip(shapes, spectra, strict=True), strict=True))

    def _close_block(self, time: float) -> None:
        shapes, spectra = map(np.array, zip(*self._windows, strict=True))
        self._windows = []
        self.first_compared = min(self.first_compared, time)
        self._blocks.append(Block.of(shapes, spectra, frozenset(self._activities)))
        self._activities.clear()

        block = self._blocks[-1]
        activities = block.activities | self._todays_activities
        known = [*self._signatures, self._today] if self._today else self._signatures
        excess = min(signature.distance(block.shape, activities) / signature.limit for signature in known)
        if excess > 1 and self._today is None and self._expects_other_sitting:
            mean = Block.mean(self._blocks)
            distances = [signature.spectrum_distance(mean.spectrum, mean.activities) for signature in self._signatures]
            excess = min(distances) / SPECTRUM_LIMIT
            self._needs_answer = True
        elif excess > 1 and self._today and not self._is_dense:  # under a sparse cap, one person's shape wanders
            excess = min(excess, self._today.spectrum_distance(block.spectrum, activities) / SPECTRUM_LIMIT)
        self._excesses.append(excess)
        if excess > 1:
            self._last_unlike = time

        n_unlike = sum(each > 1 for each in self._excesses)
        if n_unlike >= (1 if self.likeness == "unlike" else 2) or excess > _PLAINLY_UNLIKE:
            self.likeness = "unlike"
        else:
            self.likeness = "unsure" if self._needs_answer else "alike"
        if self._today is None and len(self._excesses) == BLOCKS_JUDGED and not n_unlike:
            self._take_as_today(self._blocks)

    @property
    def _expects_other_sitting(self) -> bool:
        """Whether another shape is no sign of another person: on a later visit, or if the spectrum tells better."""
        has_spectra = all(signature.spectrum is not None for signature in self._signatures)
        return self.is_later_visit or (has_spectra and not self._is_dense)

    def _take_as_today(self, blocks: Sequence[Block]) -> None:
        """The mean of a few blocks has sampling noise of its own, so its limit is wider."""
        first = self._signatures[0]
        limit = first.limit * float(np.sqrt(1 + 1 / len(blocks)))
        mean = Block.mean(blocks)
        self._todays_activities = mean.activities
        self._today = replace(first, shape=mean.shape, limit=limit, spectrum=mean.spectrum)


@dataclass(frozen=True)
class CheckTrial:
    """One rated trial of a check: the mean value on screen of each dimension, and the person's ratings."""

    values: Mapping[str, float]
    ratings: Mapping[str, float]


def confirmed_dimensions(profile: Profile, trials: Sequence[CheckTrial]) -> list[str]:
    """Find the dimensions whose values still follow the ratings, as they did in calibration.

    Two accounts of the values are compared: that they are the ratings, or that they are any one value. The error's
    size is unknown in both, since another person's values may stray much further than the profile's did.
    """
    confirmed = []
    for name, scale in projection_scales(profile).items():
        rated = [trial for trial in trials if name in trial.ratings and name in trial.values]
        if not rated:
            continue
        read = np.array([scale.felt(trial.values[name]) - MIDDLE for trial in rated])
        felt = _NEW_STRENGTH * np.array([trial.ratings[name] - MIDDLE for trial in rated])
        n_independent = max(1.0, CHECK_TRIAL_SECONDS / profile.extractor.window)
        expected = _PRIOR_TRIALS * (scale.drift**2 + scale.noise**2 / n_independent)
        error_if_right = expected + ((read - felt) ** 2).sum()
        error_if_blind = expected + ((read - read.mean()) ** 2).sum()
        log_odds = (len(rated) + _PRIOR_TRIALS) / 2 * np.log(error_if_blind / error_if_right)
        if log_odds >= np.log(_CONFIRMING_ODDS):
            confirmed.append(name)
    return confirmed
