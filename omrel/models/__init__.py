"""The user's model as the methods see it, and surrogates of it."""
