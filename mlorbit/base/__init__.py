"""Errors, files and statistics that every layer shares; knows nothing of orbits."""
