"""Whole pages, and the shell that shows one at a time."""
