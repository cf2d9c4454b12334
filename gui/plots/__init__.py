"""Drawings of estimates and of the signal."""
