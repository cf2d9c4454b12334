"""Wiring the pages of `gui` to sessions, files and streams."""
