"""Causal cleaning: resampling, band-pass, quality, interpolation, reference and eye removal."""
