"""What an engine returns."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Floats, Table, field_names

ROUNDING = 1e-13
"""Relative to the terms of a payoff."""


@dataclass(frozen=True)
class PriceEstimates(Table):
    """Prices and their estimated errors. Delta and gamma are NaN where a solve can't give them."""

    price: Floats
    error: Floats
    smooth: Floats
    """The price before it is held to its bounds, which is the one to take differences of."""
    difference_error: Floats
    """Of a variant's price less its base's. It is NaN for a trade that was solved by itself."""
    difference_change: Floats
    """What the last pass added to that difference."""
    delta: Floats
    gamma: Floats
    delta_error: Floats
    gamma_error: Floats
    """Where they are NaN, these are what the grids leave in differences between spots."""

    @classmethod
    def unknown(cls, count: int) -> "PriceEstimates":
        return cls(*np.full((len(field_names(cls)), count), np.nan))
