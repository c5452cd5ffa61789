"""SequentialDriver and its two subproblems."""
