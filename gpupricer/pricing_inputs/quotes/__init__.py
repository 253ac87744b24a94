"""Sigmas from the quotes. Each trade gets a curve of its own, read at its effective strike."""
