"""A driver's result as HTML and plots. It sees a result through `protocol.py` alone."""
