"""Runs made in other processes: pools, dispatch, and what happens on a worker."""
