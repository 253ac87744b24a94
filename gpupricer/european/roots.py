"""Newton's method for many rising functions at once. No row's root depends on another row."""

from collections.abc import Callable

import numpy as np

from gpupricer.arrays import Floats, Ints

LAST_STEP = 1e-7
"""Relative. What is left after it is about its square."""

MOST_STEPS = 60
"""Enough to bisect any bracket to the last bit."""

Miss = Callable[[Ints, Floats], tuple[Floats, Floats]]
"""The values and the slopes of these rows' functions."""


def rising_roots(miss: Miss, guess: Floats, low: Floats, high: Floats) -> Floats:
    """Between positive bounds. A step that would leave the bracket halves its ratio instead."""
    roots, rows = guess.clip(low, high), np.arange(len(guess))
    for _ in range(MOST_STEPS):
        if not len(rows):
            break
        x = roots[rows]
        with np.errstate(all="ignore"):
            value, slope = miss(rows, x)
            newton = x - value / slope
        low, high = np.where(value > 0, low, x), np.where(value > 0, x, high)
        is_inside = (low <= newton) & (newton <= high)
        roots[rows] = np.where(is_inside, newton, np.sqrt(low * high))
        is_found = is_inside & (np.abs(newton - x) <= LAST_STEP * x)
        going = ~is_found & (high - low > LAST_STEP**2 * x)
        rows, low, high = rows[going], low[going], high[going]
    return roots
