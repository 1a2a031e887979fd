"""A design to quadratic forms and replicate factors."""
