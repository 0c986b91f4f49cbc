"""Trajectories, parallax and magnifications."""
