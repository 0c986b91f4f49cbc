"""The parts of which a model is a list."""
