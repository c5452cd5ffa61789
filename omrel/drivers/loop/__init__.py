"""The one loop over designs, its state, and its test for the end."""
