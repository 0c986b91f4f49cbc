"""Observations: from files to arrays, each kind with its likelihood."""
