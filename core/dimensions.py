"""The four dimensions and their rating scale."""

DIMENSIONS = ("arousal", "valence", "dominance", "liking")
LOWEST, MIDDLE, HIGHEST = 1.0, 5.0, 9.0  # a rating of MIDDLE or more is "high"
