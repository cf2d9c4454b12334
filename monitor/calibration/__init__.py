"""Making a profile from a trials table or a guided run, and training a network."""
