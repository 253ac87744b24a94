"""`scripts/stress`: the solver against `method=fourier`, on fresh trades."""
