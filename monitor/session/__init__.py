"""A session: running it, acting on it, and opening it again for replay or review."""
