"""Failure that a run shows with no slope towards it, as when the model cannot run."""
