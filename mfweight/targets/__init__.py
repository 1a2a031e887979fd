"""Options and files to calibration targets."""
