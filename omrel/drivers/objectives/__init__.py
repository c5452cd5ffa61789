"""Objectives under uncertainty: a mean, a quantile, or the cost that failure adds."""
