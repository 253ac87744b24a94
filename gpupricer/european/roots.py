"""Roots of many rising functions at once. No row's root depends on another row."""

from collections.abc import Callable

import numpy as np

from gpupricer.arrays import Floats, Ints

LAST_STEP = 1e-7
"""Relative. What is left after it is about its square."""

MOST_STEPS = 60
"""Enough to bisect any bracket to the last bit."""

MOST_SECANTS, FURTHEST = 25, 4.0
"""The secant method takes at most so many steps, each of at most this factor."""

NOISES = 100.0
"""A change of so many times the accuracy that is wanted is no noise."""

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


def secant_roots(
    miss: Callable[[Ints, Floats], Floats],
    guess: Floats,
    slope: Floats,
    low: Floats,
    high: Floats,
    close: float,
) -> Floats:
    """For functions that are costly, and only smooth to within `close`, from rough slopes.

    It gives NaN where the root is not between the positive bounds.
    """
    roots, rows, slope = guess.clip(low, high), np.arange(len(guess)), slope.copy()
    x, value = roots.copy(), miss(rows, roots)
    for _ in range(MOST_SECANTS):
        step = (
            (x - value / slope[rows]).clip(x / FURTHEST, x * FURTHEST).clip(low[rows], high[rows])
        )
        is_close, is_stuck = np.abs(value) <= close, ~(np.abs(step - x) > 0)
        # Where the function is flat, its noise would carry a last step far.
        is_fine = np.abs(step - x) <= np.sqrt(LAST_STEP) * x
        roots[rows] = np.where(
            is_close, np.where(is_fine, step, x), np.where(is_stuck, np.nan, step)
        )
        going = ~(is_close | is_stuck)
        if not len(rows := rows[going]):
            break
        before, earlier, x = x[going], value[going], step[going]
        value = miss(rows, x)
        secant = (value - earlier) / (x - before)
        is_sound = (secant > slope[rows] / FURTHEST) & (secant < slope[rows] * FURTHEST)
        is_wide = np.abs(value - earlier) > NOISES * close
        slope[rows] = np.where(is_sound | (is_wide & (secant > 0)), secant, slope[rows])
    return roots
