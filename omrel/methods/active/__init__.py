"""Active learning: sampling on a surrogate, with true runs only where they change the answer."""
