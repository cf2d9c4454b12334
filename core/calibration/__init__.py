"""From rated trials to a profile, with each dimension tested on trials left out."""
