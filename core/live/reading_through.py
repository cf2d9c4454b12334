"""Reading a feeling through what else the person is doing, or knowing that it cannot be read.

An activity that the profile was taught is read as usual, since the regression ignores it. Under any other muscle or eye
movement, each dimension is read from the brain's rhythms alone. If those failed their own test in calibration for any
validated dimension, the activity hides the feeling. So do closed eyes until they are taught: they change the rhythms.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from core.arrays import Floats
from core.calibration.causes import BodyGauge
from core.calibration.evidence import ProjectionScale
from core.calibration.profile import Profile
from core.signal.activity import Activity, Doing
from core.signal.windowing import Windows

_CAUSE_OF = {"muscle": "muscle", "eye-movement": "eyes"}
_QUIET_WINDOWS = 64  # the latest without an activity, from which the rhythms' reading goes on
_UNNAMED_WINDOWS = 6  # of those, the last may hold the start of an activity that had not yet been named
_OUTSIDE_QUANTILE = 0.99  # of how far the rhythms strayed within a trial of calibration
_OUTSIDE_MARGIN = 1.5  # times that, beyond which no activity explains them


@dataclass(frozen=True)
class Sighting:
    """One window on its way to the decoders."""

    vector: Floats  # (n_features,)
    projections: Floats | None  # (n_hypergraphs,) under today's metric, if the profile learns live
    is_outside: bool
    is_hidden: bool = False  # an activity leaves it without readings

    def hidden(self) -> Self:
        """The same window, as one that tells nothing of a feeling, and raises no doubt of the calibration."""
        return replace(self, is_outside=False, is_hidden=True)


class ReadingThrough:
    """Decides, for each window with an activity, how each dimension is read."""

    def __init__(self, profile: Profile, scales: Mapping[str, ProjectionScale]) -> None:
        self._gauge = BodyGauge(profile.extractor)
        self._quiet: deque[tuple[Sighting, Windows]] = deque(maxlen=_QUIET_WINDOWS)
        self._anchor: tuple[Floats, Floats, Floats] | None = None  # their mean vector, projections and rhythms
        self.use_profile(profile, scales)

    def use_profile(self, profile: Profile, scales: Mapping[str, ProjectionScale]) -> None:
        """Go on with a profile whose trials have changed."""
        self._profile = profile
        self._scales = scales
        self._taught = {each.activity for each in profile.everyday} if profile.learns_live else set()
        rhythms = [trial.body.rhythms for trial in profile.trials if trial.body]
        self._has_rhythms = bool(rhythms) and profile.learns_live
        if self._has_rhythms:
            strays = np.concatenate([np.linalg.norm(each - each.mean(axis=0), axis=1) for each in rhythms])
            self._farthest = _OUTSIDE_MARGIN * float(np.quantile(strays, _OUTSIDE_QUANTILE))
        self.forget()

    def forget(self) -> None:
        """Drop the quiet windows, whose projections no longer hold."""
        self._quiet.clear()
        self._anchor = None

    def remember(self, sighting: Sighting, window: Windows) -> None:
        """Keep a window without an activity, a calibration hop after the last."""
        if self._has_rhythms:
            self._quiet.append((sighting, window[np.arange(1)]))  # a copy, not a view
            self._anchor = None

    def read(self, sighting: Sighting, doing: Doing, window: Windows) -> Sighting:
        """What the decoders are to be given for a window in which something is being done."""
        activity: Activity = "muscle" if doing == "tension" else doing
        if activity in self._taught and (activity == "eyes-closed" or not sighting.is_outside):
            return replace(sighting, is_outside=False)  # alpha waxes and wanes more than half a minute can show
        if activity != "eyes-closed" and len(self._quiet) >= 2 * _UNNAMED_WINDOWS:
            return self._from_rhythms(sighting, activity, window)
        # Without the person's own trials, a feeling may have raised their alpha as much.
        is_surely_closed = activity == "eyes-closed" and self._profile.alpha.usual is not None
        if not (is_surely_closed or sighting.is_outside):
            return sighting
        return sighting.hidden()

    def _from_rhythms(self, sighting: Sighting, activity: Activity, window: Windows) -> Sighting:
        """Move each dimension from where it was in the quiet windows, by as much as the rhythms have moved since."""
        assert sighting.projections is not None
        vector, anchor, quiet_rhythms = self._quiet_means()
        change = self._gauge.rhythms(window)[0] - quiet_rhythms
        if np.linalg.norm(change) > self._farthest:
            return sighting

        projections = sighting.projections.copy()
        for index, name in enumerate(self._profile.hypergraphs):
            model = self._profile.models[name]
            if name not in self._scales or model.verdict.reads == _CAUSE_OF[activity]:
                continue
            if model.rhythm_weights is None:
                return sighting.hidden()
            projections[index] = anchor[index] + self._scales[name].per_point * (change @ model.rhythm_weights)
        return Sighting(vector, projections, False)

    def _quiet_means(self) -> tuple[Floats, Floats, Floats]:
        if self._anchor is None:
            sightings, windows = zip(*list(self._quiet)[:-_UNNAMED_WINDOWS], strict=True)
            rhythms = self._gauge.rhythms(Windows.join(windows))
            vector = np.mean([each.vector for each in sightings], axis=0)
            self._anchor = vector, np.mean([each.projections for each in sightings], axis=0), np.mean(rhythms, axis=0)
        return self._anchor
