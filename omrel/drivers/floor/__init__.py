"""The floor under the real probability: it assumes no smoothness, and takes thousands of runs."""
