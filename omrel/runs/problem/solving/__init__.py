"""One run, and one linearization, of a model: where OpenMDAO needs watching."""
