"""Rules for the share α, one module each, and the choice among them."""
