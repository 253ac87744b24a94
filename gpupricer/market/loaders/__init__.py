"""The market's tables, checked and turned into arrays."""
