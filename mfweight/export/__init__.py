"""Weighted rows, replicate weights, and declarations for other programs."""
