"""Hydra multiruns, and their plots."""
