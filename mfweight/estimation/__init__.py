"""Weights and a variance form to estimates, tests and models."""
