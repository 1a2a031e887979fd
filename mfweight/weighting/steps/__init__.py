"""The weighting steps: adjustment, sharing, calibration, trimming."""
