"""Weights and variances to results."""
