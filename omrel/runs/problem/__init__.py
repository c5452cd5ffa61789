"""Runs of OpenMDAO problems, and every private OpenMDAO name."""
