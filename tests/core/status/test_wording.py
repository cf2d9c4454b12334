from datetime import datetime

import pytest

from core.live.events import Estimate, TimeOfDay
from core.status.board import StatusBoard
from core.status.clocks import DayClock, duration, time_ticks


@pytest.mark.parametrize(
    ("quality", "faults", "words"),
    [
        ("good", {}, "Signal good"),
        ("fair", {}, "Signal fair: short losses are filled in"),
        ("fair", {"T7": "flat"}, "Signal fair: T7 flat (interpolated)"),
        ("fair", {"T7": "tense"}, "Signal fair: T7 tense"),
        ("poor", {"T7": "flat"}, "Signal poor: T7 flat"),
    ],
)
def test_the_signal_is_called_interpolated_only_when_it_is(quality, faults, words):
    board = StatusBoard()
    board.update(Estimate(2, quality, {}, faults))
    assert board.signal == words


def test_ticks_are_round_times_of_day_where_that_is_known():
    day_clock = DayClock()
    assert time_ticks(10, 50, 3, day_clock) == [(15, "0:15"), (30, "0:30"), (45, "0:45")]
    day_clock.add(TimeOfDay(0, "2026-05-01T22:50:00+02:00"))
    assert time_ticks(0, 3 * 3600, 3, day_clock) == [(600, "23:00"), (4200, "00:00"), (7800, "01:00")]


def test_a_length_of_time_is_not_rounded_down():
    seconds = 0, 59.6, 110, 599, 659, 3590, 7500
    assert list(map(duration, seconds)) == [
        "0 s",
        "1 min",
        "1 min 50 s",
        "9 min 59 s",
        "11 min",
        "1 h 00 min",
        "2 h 05 min",
    ]


def test_a_bed_s_own_clock_replaces_the_ward_s_guess_from_before_the_first_sample():
    clock = DayClock()
    clock.set(0, datetime.fromisoformat("2026-05-01T10:00:03+00:00"))
    clock.insert(TimeOfDay(0, "2026-05-01T10:00:01+00:00"))
    assert (clock.stamp(2), len(clock.readings)) == ("2026-05-01T10:00:03.000+00:00", 1)
