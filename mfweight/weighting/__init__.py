"""A survey to weights."""
