"""The four dimensions of emotion, and the scale on which they are rated."""

DIMENSIONS = ("arousal", "valence", "dominance", "liking")

LOWEST = 1.0
MIDDLE = 5.0  # a rating of MIDDLE or more is "high"
HIGHEST = 9.0
