"""The two slow methods, which are there to check the fast one: the paper's own, and Monte Carlo."""
