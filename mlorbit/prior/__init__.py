"""Priors on orbital elements, as densities in the coordinates that people fit."""
