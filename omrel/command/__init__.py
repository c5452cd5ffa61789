"""What `omrel run` does."""
