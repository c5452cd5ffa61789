"""The one explorer, which runs the model where a method's belief about it may be wrong."""
