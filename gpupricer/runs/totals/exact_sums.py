"""Sums that come out the same in any order, so that neither chunks nor a resumed run move a bit."""

import numpy as np

from gpupricer.arrays import Floats

_UNITS = (2.0**24, 1.0, 2.0**-24, 2.0**-48)
"""An amount is held as whole numbers of each. Those add exactly, up to half a billion of them."""


def digits_of_sum(amounts: Floats) -> Floats:
    """Of the rows' sum, with a row for each unit. Such digits may be added together."""
    digits, left = [], amounts
    for unit in _UNITS:
        whole = np.rint(left / unit)
        digits.append(whole.sum(axis=0))
        left = left - whole * unit
    return np.array(digits)


def amount_of(digits: Floats) -> Floats:
    rows = digits.reshape(len(_UNITS), -1)
    return np.asarray(sum(unit * row for unit, row in zip(_UNITS, rows, strict=True)))
