import pytest

from core.live.events import Estimate
from core.status.board import StatusBoard
from core.status.wording import tick_seconds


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


def test_ticks_are_the_finest_round_step_that_fits():
    assert [tick_seconds(span, 8) for span in (8, 100, 8 * 3600)] == [1, 15, 3600]
