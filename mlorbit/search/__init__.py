"""Finding the modes of the posterior, which users know as the solutions."""
