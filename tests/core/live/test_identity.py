from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest

from core.calibration.recognition import SPECTRUM_LIMIT
from core.live.identity import IdentityWatch, is_later_visit
from core.live.items import (
    LaterVisit,
    SamePerson,
)
from tests.support import CHANNELS, PERSON, RATE, Bedside, alerts, eeg


@dataclass
class Scripted:
    """A signature from which the blocks' shapes lie at given distances, and their spectrum at a fixed one."""

    distances: list
    spectrum_share: float = 0.5  # of the limit
    limit: float = 1
    shape: None = None
    spectrum: tuple = ()

    def distance(self, *_):
        return self.distances[0] if self.shape is not None else self.distances.pop(0)

    def spectrum_distance(self, *_):
        return self.spectrum_share * SPECTRUM_LIMIT


@pytest.fixture(scope="module")
def five_blocks(profile):
    windower = profile.extractor.windower(1)
    windower.connect(CHANNELS, RATE)
    return windower.push(eeg(99))[0]


def changes_of(watch, windows, unit=19):
    """Each change of likeness, with its time, which by default is the number of its block."""
    course = [(0, "alike"), *watch.observe(windows).items()]
    return [(round(time / unit), now) for (_, before), (time, now) in pairwise(course) if now != before]


def test_a_block_lasts_as_long_at_a_longer_hop(profile, five_blocks):
    watch = IdentityWatch(replace(profile, signatures=(Scripted([2] * 5),)), 2)
    assert changes_of(watch, five_blocks[::2], unit=1) == [(pytest.approx(20, abs=2), "unlike")]


@pytest.mark.parametrize(
    ("distances", "changes"),
    [
        ([0.5, 1.2, 0.5, 0.5, 1.2], []),
        ([1.2, 0.5, 1.2, 0.5, 0.5], [(3, "unlike")]),
        ([1.5, 0.5, 0.5, 0.5, 0.5, 0.5], [(1, "unlike"), (4, "alike")]),
    ],
)
def test_two_of_three_blocks_or_one_far_off_are_unlike_until_three_are_alike(profile, five_blocks, distances, changes):
    assert changes_of(IdentityWatch(replace(profile, signatures=(Scripted(distances),)), 1), five_blocks) == changes


@pytest.mark.parametrize(("spectrum_share", "changes"), [(0.5, [(1, "unsure")]), (1.2, [(1, "unsure"), (2, "unlike")])])
def test_on_a_later_visit_another_shape_asks_and_only_another_spectrum_alerts(
    profile, five_blocks, spectrum_share, changes
):
    watch = IdentityWatch(replace(profile, signatures=(Scripted([2] * 5, spectrum_share),)), 1)
    watch.is_later_visit = True
    assert changes_of(watch, five_blocks[:58]) == changes


@pytest.mark.parametrize(("now", "is_later"), [("2026-05-01 15:00", False), ("2026-05-02 09:00", True)])
def test_a_visit_is_later_once_the_cap_must_have_come_off(profile, now, is_later):
    dated = replace(profile, signatures=(replace(profile.signatures[0], date="2026-05-01 14:30"),))
    assert is_later_visit(dated, datetime.fromisoformat(now)) == is_later


def test_the_right_person_with_the_cap_put_on_anew_is_asked_once_and_a_later_change_still_alerts(profile):
    bedside = Bedside(profile, CHANNELS, RATE, hop=1)
    bedside.take(LaterVisit())
    moved_cap = eeg(100) * np.resize([0.6, 1.4, 1.0], (len(CHANNELS), 1))
    events = bedside.push(moved_cap[:, : 70 * RATE])
    assert sum("the right one" in getattr(event, "text", "") for event in events) == 1
    assert bedside.setup.asks_who
    assert bedside.pipeline.recall(40).is_in_doubt

    events += bedside.take(SamePerson()) + bedside.push(moved_cap[:, 70 * RATE :])
    assert not bedside.setup.asks_who
    assert not bedside.pipeline.recall(70).is_in_doubt
    assert alerts(events, "unlike-profile") == []

    stranger = bedside.push(eeg(70, person=replace(PERSON, seed=9)))
    assert alerts(stranger, "unlike-profile") == [("unlike-profile", "raised")]
