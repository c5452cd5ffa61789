"""FORM, inverse FORM, SORM and their searches."""
