"""The validated survey, its answers and its targets, and nothing of how they were read."""
