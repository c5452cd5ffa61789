"""Distributions from test results."""
