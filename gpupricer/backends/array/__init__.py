"""The march as array code, which NumPy and CuPy both run."""
