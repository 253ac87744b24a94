"""The march: array code that NumPy and CuPy share, and a kernel compiled by Numba."""
