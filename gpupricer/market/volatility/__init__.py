"""Smiles from the quotes, and their checks."""
