"""Telling columns without a telling name apart by their values: counters, clocks, triggers, sensors, dead electrodes.

A dead electrode and an idle trigger look alike, and taking the one for the other would shift every name by one. So a
still column is left out only on evidence: it pulses, it rests at a flag's level, or the EEG is complete without it.
"""

from collections.abc import Sequence

import numpy as np

from core.arrays import Floats

TRIGGER = "trigger"
_FEWEST_SAMPLES = 16  # fewer tell nothing
_LARGEST_VALUE = 1e30  # values are clipped to this, so that their differences stay finite
_COUNTER_MOVING = 0.4  # a counter changes at this share of samples or more,
_COUNTER_REGULAR = 0.9  # and more than this share of its changes are one and the same step up
_TIME_RISES = 8  # a clock rises more often than this, and never falls
_FAINT = 0.05  # of the EEG's size: motion sensors and flags
_RAILS = 1e3, 1e6  # a still column at a level between these is an electrode at its rail, such as OpenBCI's 187500 uV
_STATUS_LEVELS = 1, 100  # a column that rests here is a validity flag or a full battery, and no trigger
_IDLE_LEVELS = -1, -8_191_999  # at which BrainAmp's and BioSemi's triggers rest
_MOST_CODES = 8  # different values in a trigger that is seen to pulse
_USUAL_COUNTS = 4, 8, 14, 16, 19, 20, 21, 24, 32, 64, 128, 256  # of a cap's electrodes


def kinds_by_behaviour(
    declared: Sequence[str], is_site: Sequence[bool], is_unnamed: Sequence[bool], sample: Floats, n_expected: int | None
) -> tuple[list[str], list[str]]:
    """Add to the declared kinds what the (n_samples, n_columns) values show. Returns the kinds, and warnings.

    `n_expected` is the number of EEG channels, if the user has named them.
    """
    kinds = list(declared)
    sample = sample[np.isfinite(sample).any(axis=1)]
    if len(sample) < _FEWEST_SAMPLES:
        return kinds, []
    values = np.nan_to_num(sample.astype(float), posinf=0, neginf=0).clip(-_LARGEST_VALUE, _LARGEST_VALUE)
    steps = np.diff(values, axis=0)
    for index, kind in enumerate(declared):
        if not kind and not is_site[index]:
            kinds[index] = _kind_by_steps(steps[:, index])

    sizes = np.median(abs(steps), axis=0)  # (n_columns,), each one's typical step
    levels = np.median(values, axis=0)
    candidates = [index for index, kind in enumerate(kinds) if not kind]
    moving = [size for size in sizes[candidates] if size > 0]
    faintest = _FAINT * np.percentile(moving, 75) if moving else 0
    is_railed = (abs(levels) > _RAILS[0]) & (abs(levels) < _RAILS[1])
    sure = [index for index in candidates if not is_unnamed[index] or sizes[index] >= faintest or is_railed[index]]
    if not sure:
        return kinds, []

    # A still column among the EEG is a dead electrode, so only those before and after it are in doubt.
    before = [index for index in candidates if index < sure[0]]
    after = [index for index in candidates if index > sure[-1]]
    n_inner = len(candidates) - len(before) - len(after)
    maybe_before = _next_to_eeg(before[::-1], values)
    maybe_after = _next_to_eeg(after, values)
    n_before, n_after = _dead_electrodes(len(maybe_before), n_inner, len(maybe_after), n_expected)
    dead = [*maybe_before[:n_before], *maybe_after[:n_after]]
    for index in {*before, *after} - {*dead}:
        is_whole = (values[:, index] == np.round(values[:, index])).all()
        kinds[index] = TRIGGER if is_whole and levels[index] not in _STATUS_LEVELS else "auxiliary"
    return kinds, [_doubt(maybe_before[0], is_kept=n_before > 0)] if maybe_before else []


def _next_to_eeg(outwards: Sequence[int], values: Floats) -> list[int]:
    """Of the still columns going out from the EEG, those up to the first that is plainly no electrode."""
    possible = []
    for index in outwards:
        column = values[1:, index]  # some recorders begin with a row of zeros
        codes = np.unique(column)
        does_pulse = (
            1 < len(codes) <= _MOST_CODES and (codes == np.round(codes)).all() and np.median(np.diff(column)) == 0
        )
        if does_pulse or np.median(column) in (*_STATUS_LEVELS, *_IDLE_LEVELS):
            break
        possible.append(index)
    return possible


def _dead_electrodes(n_before: int, n_inner: int, n_after: int, n_expected: int | None) -> tuple[int, int]:
    """How many of the still columns on each side are electrodes: as many as make a whole cap, or else those before."""
    choices = [(n_before, 0), (0, 0), *((n_before, extra) for extra in range(1, n_after + 1))]
    choices += [(fewer, 0) for fewer in range(n_before - 1, 0, -1)]
    for counts in ((n_expected,), _USUAL_COUNTS):
        for before, after in choices:
            if before + n_inner + after in counts:
                return before, after
    return n_before, 0


def _doubt(index: int, is_kept: bool) -> str:
    taken, other = ("a dead electrode", "a trigger") if is_kept else ("a trigger", "a dead electrode")
    return (
        f"Column {index + 1} stands still, and is taken for {taken}. If it is {other}, name all columns with "
        '--channels, with "-" for those that are not EEG.'
    )


def _kind_by_steps(steps: Floats) -> str:
    """Tell a counter or a clock from EEG by a column's changes from sample to sample."""
    moves = steps[steps != 0]
    if len(moves) >= _COUNTER_MOVING * len(steps):
        usual_move = np.median(moves)
        if usual_move > 0 and np.mean(moves == usual_move) > _COUNTER_REGULAR:
            return "counter"
    if len(moves) > _TIME_RISES and (moves > 0).all():
        return "time"
    return ""
