"""From samples to graded windows: the ring buffer, electrode sites, causal cleaning and signal quality."""
