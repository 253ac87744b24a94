"""An average as a contract rounds it."""

import numpy as np

from gpupricer.arrays import Floats

_TIE = 1e-13
"""Relative. A sum of decimal prices that is exactly halfway may be this far below it in binary."""


def rounded(average: Floats, decimals: Floats) -> Floats:
    """Half away from zero. Where `decimals` is NaN, it stays as it is."""
    unit = 10.0**decimals
    whole = np.floor(np.abs(average) * unit * (1 + _TIE) + 0.5)
    return np.where(np.isnan(decimals), average, np.sign(average) * whole / unit)
