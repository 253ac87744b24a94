"""Fitting a model's jumps, and a sigma for each expiry or contract, to European quotes."""
