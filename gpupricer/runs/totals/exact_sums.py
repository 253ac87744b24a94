"""Sums that come out the same in any order, so that neither chunks nor a resumed run move a bit."""

import numpy as np

from gpupricer.arrays import Floats, Ints

_UNITS = (2.0**24, 1.0, 2.0**-24, 2.0**-48)
"""An amount is held as whole numbers of each. Those add exactly, up to half a billion of them."""


def digits_of_sums(amounts: Floats, starts: Ints) -> Floats:
    """Of the sum of each run of rows, as (run, unit, column). Such digits may be added together."""
    digits, left = [], amounts
    for unit in _UNITS:
        whole = np.rint(left / unit)
        digits.append(np.add.reduceat(whole, starts))
        left = left - whole * unit
    return np.stack(digits, axis=1)


def digits_of_sum(amounts: Floats) -> Floats:
    """Of all the rows, of which there may be none."""
    return np.asarray(
        digits_of_sums(np.vstack([np.zeros(amounts.shape[1]), amounts]), np.zeros(1, np.int64))[0]
    )


def amount_of(digits: Floats) -> Floats:
    rows = digits.reshape(len(_UNITS), -1)
    return np.asarray(sum(unit * row for unit, row in zip(_UNITS, rows, strict=True)))
