"""The solver: the reduction to one problem, its grid, and error control."""
