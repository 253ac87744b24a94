"""Products, a market, a model and shifts, bound into what an engine prices."""
