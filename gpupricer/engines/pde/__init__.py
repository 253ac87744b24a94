"""From checked trades to prices: the reduction to one problem, its grid, and error control."""
