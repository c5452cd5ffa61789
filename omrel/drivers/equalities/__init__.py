"""What the driver does about equalities: where it starts, and what they may hide."""
