"""What the events add up to, for any view: the present state, its history, the ward, and shared wording."""
