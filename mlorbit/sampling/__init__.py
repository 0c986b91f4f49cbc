"""Optimising, sampling and integrating any posterior; knows nothing of lenses."""
