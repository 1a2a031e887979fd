"""A survey to weights: estimators, the automatic choice, calibration."""
