"""Where a run is made: flat inputs in, flat outputs out. Knows no probability."""
