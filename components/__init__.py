"""Models that the studies wrap."""
