"""Results in each format, and how they take the place of older ones."""
