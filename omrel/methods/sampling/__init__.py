"""Estimates of pf from samples."""
