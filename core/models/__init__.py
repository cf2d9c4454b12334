"""From windows to scores: encoders turn a window into a vector, and decoders score a vector on one dimension."""
