import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.live.events import Gap
from core.live.items import (
    Layout,
    Position,
)
from core.signal.filters import Bridge
from monitor.sources.intake.samples import Intake
from tests.support import CHANNELS, DISTRESS, RATE, Bedside, chances, eeg, estimates

SIGNAL = eeg(20, DISTRESS)
LAYOUT = Layout("a", RATE, CHANNELS, tuple(range(16)), CHANNELS, (1.0,) * 16)
PACKET = np.arange(SIGNAL.shape[1]) // 12


def monitored(profile, arrives, size=RATE):
    """The events of the signal's packets that arrive, through the intake and with their stamps."""
    position, bedside, events = Position(), Bedside(profile, CHANNELS, RATE), []
    position.advance(LAYOUT)
    intake = Intake(LAYOUT, position)
    values, stamps = SIGNAL.T[arrives], np.flatnonzero(arrives) / RATE
    items = [
        i for at in range(0, len(stamps), size) for i in intake.push(values[at : at + size], stamps[at : at + size])
    ]
    for item in [*items, *intake.flush()]:
        events += bedside.take(item)
    assert bedside.time == pytest.approx(position.time)
    return events


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [RATE, 10_000])
def test_one_packet_in_twenty_lost_at_random_leaves_fair_estimates_and_every_loss_on_record(profile, seed, size):
    is_lost = np.random.default_rng(seed).random(PACKET[-1] + 1) < 0.05
    is_lost[[0, -1]] = False
    events = monitored(profile, ~is_lost[PACKET], size)
    whole, lossy = chances(monitored(profile, PACKET >= 0)), chances(events)
    assert len(lossy) > 0.8 * len(whole)
    assert np.mean([abs(p - whole[time]) for time, p in lossy.items()]) < 0.03
    assert sum(gap.seconds for gap in events if isinstance(gap, Gap)) == pytest.approx(is_lost.sum() * 12 / RATE)
    assert sum(estimate.quality == "fair" for estimate in estimates(events)) > len(whole) / 2


def test_only_the_windows_over_a_bridge_are_fair_and_a_longer_loss_is_a_gap(profile):
    events = monitored(profile, ~np.isin(PACKET, [100, 101, 300, 301, 302]))
    assert [gap.bridged for gap in events if isinstance(gap, Gap)] == [True, False]
    fair = [estimate for estimate in estimates(events) if estimate.quality == "fair"]
    assert [(each.time, each.faults) for each in fair] == [(time, {}) for time in np.arange(4.75, 6.8, 0.25)]
    assert not [time for time in chances(events) if 14.1 < time < 16.2]


def test_a_window_that_is_mostly_bridges_gives_no_estimate(profile):
    events = monitored(profile, (PACKET < 150) | (PACKET % 7 > 1))
    assert not [time for time in chances(events) if time > 9]


@given(st.integers(2, 100), st.integers(1, 32), st.floats(-1e4, 1e4))
def test_a_bridge_fills_exactly_the_loss_and_follows_an_offset(n_before, n_lost, offset):
    bridge = Bridge(RATE, 2)
    bridge.fill(np.full((2, n_before), offset))
    assert bridge.open(0, n_lost)
    np.testing.assert_allclose(bridge.fill(np.full((2, 3), offset)), np.full((2, n_lost + 3), offset))


def test_a_bridge_keeps_the_power_that_a_straight_line_would_lose():
    noise = np.random.default_rng(0).normal(size=(500, 100))
    bridge = Bridge(RATE, 2)
    bridge.fill(noise[:, :70])
    bridge.open(0, 24)
    assert np.diff(bridge.fill(noise[:, 94:])[:, :24]).var() == pytest.approx(np.diff(noise).var(), rel=0.1)
