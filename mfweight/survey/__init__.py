"""Tables to a validated, immutable survey."""
