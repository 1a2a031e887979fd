"""How many rows to draw from each frame."""
