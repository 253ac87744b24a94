"""Moves of the market: `Shifts`, and the scenarios and the history that give them."""
