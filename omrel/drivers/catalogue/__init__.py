"""Design variables that come in steps: a search on the surrogate, confirmed on the true model."""
