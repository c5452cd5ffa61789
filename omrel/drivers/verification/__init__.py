"""The only sources of `success`."""
