"""Maps between standard normal values z and physical values, one variable at a time."""
