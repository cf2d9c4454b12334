from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.live.events import Gap
from core.live.items import Fault, Samples
from monitor.sources.intake.samples import Clock

RATE = 250
INDEX = np.arange(12 * RATE)
EVEN = 5000 + INDEX / RATE
JITTER = np.random.default_rng(0).uniform(0, 0.04, len(INDEX))
HABITS = {
    "even": EVEN,
    "jittered chunks": EVEN + JITTER[INDEX // 10],
    "one stamp a chunk": EVEN[INDEX // 25 * 25],
    "a late burst": np.where((INDEX > 1500) & (INDEX < 1575), EVEN[1575], EVEN),
    "steps back": EVEN - 0.3 * (INDEX // 50 % 7 == 6),
    "reset": np.where(INDEX < 1000, EVEN, EVEN - 4000),
    "some NaN": np.where(INDEX % 100 == 50, np.nan, EVEN),
}


def through(stamps, size, kind):
    clock, rows = Clock(RATE), np.arange(len(stamps))[:, None]
    starts = [0, *range(RATE, len(stamps), size), len(stamps)]
    items = [item for a, b in pairwise(starts) for item in clock.push(rows[a:b], stamps[a:b])] + list(clock.flush())
    assert [row for item in items if isinstance(item, Samples) for row in item.values[:, 0]] == list(range(len(stamps)))
    return [item for item in items if isinstance(item, kind)]


@pytest.mark.parametrize("size", [10, 5000])
@pytest.mark.parametrize("habit", HABITS)
def test_a_habit_of_the_stamps_is_no_fault_and_hides_no_dropout(habit, size):
    assert through(HABITS[habit], size, Gap | Fault) == []
    (dropout,) = through(HABITS[habit] + 0.6 * (INDEX >= 2200), size, Gap | Fault)
    assert dropout.seconds == pytest.approx(0.6, abs=0.05)


def test_stamps_that_never_move_tell_nothing():
    assert through(np.zeros(len(INDEX)), 10, Gap | Fault) == []


def test_a_sender_at_55_percent_of_its_rate_is_an_alert_and_not_a_run_of_gaps():
    backdated = (INDEX // 20 + 1) * 20 / (0.55 * RATE) - (19 - INDEX % 20) / RATE
    (trouble,) = through(backdated, 20, Gap | Fault)
    assert "--rate 13" in trouble.message


@given(st.lists(st.floats(width=32), min_size=1, max_size=30), st.integers(1, 400))
def test_any_stamps_lose_no_sample(values, size):
    assert all(0 <= dropout.seconds < np.inf for dropout in through(np.resize(np.repeat(values, 37), 1000), size, Gap))
