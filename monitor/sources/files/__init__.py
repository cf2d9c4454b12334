"""A reader for each format of signal file."""
