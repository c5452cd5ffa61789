"""Reliability methods. Each sees a model only through `protocol`, and imports no OpenMDAO."""
