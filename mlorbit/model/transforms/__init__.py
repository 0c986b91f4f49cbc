"""Changes of variables that make the posterior easier to optimise and to sample."""
