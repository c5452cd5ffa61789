"""Fits of outputs to runs: arrays in, arrays out."""
