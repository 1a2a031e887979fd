"""Populations, sample designs and Monte Carlo studies."""
