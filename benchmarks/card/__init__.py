"""`scripts/card`: all that should be checked and measured on a GPU, in one short run."""
