"""Telling which trials a recording's marks belong to, when some marks are missing, from the trials' logged times."""

from collections.abc import Sequence

import numpy as np

# The log's unit is not taken on trust: every power of ten from a microsecond to a second is tried.
_TICK_SECONDS = 10.0 ** np.arange(-6, 1)
_TOLERANCE_SECONDS = 0.5  # for the drift between two computers' clocks over a sitting
_FEWEST_MARKS = 3  # with fewer, an agreement could be chance


def match_marks(onsets: Sequence[float], logged: Sequence[float]) -> list[int] | None:
    """Find the index in `logged` of the trial at each of `onsets`, which are seconds into the recording.

    The log's clock may have any origin. Returns None unless exactly one way of laying it on the recording puts every
    mark at the start of a trial of its own, so evenly spaced trials and a paused recording give no answer.
    """
    if not _FEWEST_MARKS <= len(onsets) <= len(logged) or not np.isfinite(logged).all():
        return None
    since_first = np.subtract(onsets, onsets[0])
    matches = set()
    for tick in _TICK_SECONDS:
        starts = tick * np.asarray(logged)
        for first_start in starts:
            errors = abs(first_start + since_first[:, None] - starts)  # (n_marks, n_trials)
            trials = errors.argmin(axis=1)
            if errors.min(axis=1).max() <= _TOLERANCE_SECONDS and (np.diff(trials) > 0).all():
                matches.add(tuple(trials.tolist()))
    return list(matches.pop()) if len(matches) == 1 else None
