"""The real probability of failure: estimated for every design, and met where that is asked."""
