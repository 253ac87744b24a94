"""Which of a table's columns are ours, and what is said of the others."""
