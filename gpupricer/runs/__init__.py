"""Whole runs: a book in chunks, here or on a cluster, to a result, a report and an audit record."""
