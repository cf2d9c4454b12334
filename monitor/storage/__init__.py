"""Profiles, sessions, tables and rules on disk."""
