"""A book in chunks, priced here or on a cluster, and resumed from a checkpoint."""
