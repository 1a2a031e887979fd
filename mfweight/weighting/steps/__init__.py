"""The weighting steps, one class each."""
