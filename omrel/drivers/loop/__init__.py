"""The outer loop: fit the surrogate, propose a design on it, run the true model, and repeat."""
