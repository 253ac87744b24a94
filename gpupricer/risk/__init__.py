"""Greeks, scenario shifts, implied volatility, and the figures that a desk reconciles with."""
