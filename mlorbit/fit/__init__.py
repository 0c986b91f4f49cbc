"""A whole fit: sampling each mode, weighing the modes, and testing for orbital motion."""
