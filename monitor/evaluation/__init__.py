"""Cross-validation of whole methods, by trial, group or subject."""
