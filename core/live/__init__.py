"""From samples to events: the pipeline, its estimates, and the rules that raise alerts."""
