from dataclasses import dataclass, replace

import pytest

from core.live.identity import IdentityWatch
from tests.support import CHANNELS, RATE, eeg


@dataclass
class Scripted:
    """A signature from which the blocks lie at given distances."""

    distances: list
    limit: float = 1

    def distance(self, _):
        return self.distances.pop(0)


@pytest.fixture(scope="module")
def five_blocks(profile):
    windower = profile.extractor.windower(1)
    windower.connect(CHANNELS, RATE)
    return windower.push(eeg(99))[0]


def test_a_block_lasts_as_long_at_a_longer_hop(profile, five_blocks):
    watch = IdentityWatch(replace(profile, signatures=(Scripted([2] * 5),)), 2)
    assert list(watch.observe(five_blocks[::2])) == [pytest.approx(20, abs=2)]


@pytest.mark.parametrize(
    ("distances", "changes"),
    [
        ([0.5, 1.2, 0.5, 0.5, 1.2], []),
        ([1.2, 0.5, 1.2, 0.5, 0.5], [(3, True)]),
        ([1.5, 0.5, 0.5, 0.5, 0.5], [(1, True), (4, False)]),
    ],
)
def test_two_of_three_blocks_or_one_far_off_are_unlike_until_three_are_alike(profile, five_blocks, distances, changes):
    found = IdentityWatch(replace(profile, signatures=(Scripted(distances),)), 1).observe(five_blocks)
    assert [(round(time / 19), is_unlike) for time, is_unlike in found.items()] == changes
