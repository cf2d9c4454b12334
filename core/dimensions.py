"""The four dimensions of emotion, and the scale on which they are rated."""

from collections.abc import Iterable
from statistics import fmean

DIMENSIONS = ("arousal", "valence", "dominance", "liking")

LOWEST = 1.0
MIDDLE = 5.0  # a rating of MIDDLE or more is "high"
HIGHEST = 9.0
_LEAST_REACH = 1.0  # so that a value still moves if a side was rated at the very middle


def reach_of(ratings: Iterable[float]) -> float:
    """How far the ratings of one side lie from the middle of the scale, on average."""
    return max(_LEAST_REACH, fmean(abs(rating - MIDDLE) for rating in ratings))
