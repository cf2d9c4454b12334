"""Wiring the windows to sessions, files and streams."""
