"""Distributions, standard normal space and normal integrals. Imports no OpenMDAO."""
