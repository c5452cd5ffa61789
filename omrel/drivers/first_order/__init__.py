"""The fits of the runs so far, and what they say of a design to first order."""
