"""What users put in `random`."""
