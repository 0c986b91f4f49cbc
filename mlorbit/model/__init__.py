"""What is fitted: the parameters, their prior, and the posterior that the data give them."""
