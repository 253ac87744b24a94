"""The error of the continuous average that `thinning/` prices in the place of many fixings.

Moving a mass by a time e moves a price by e times a *force*: about the rate of variance over the
deviation of the average. The proxy cancels that to the first order. What is left goes as e^2
times two forces, or as the swing of e where a force is not smooth along the window.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.thinning.moment_matching import (
    KNOTS,
    PIECES,
    ZIGZAG_SQUARE,
    Line,
    unmatched,
)
from gpupricer.engines.pde.thinning.smoothing import MOST_GROWTH, Smoothed, variance_rate, window
from gpupricer.loops import Matrix, maximum, minimum, sqrt

_EXPOSURES = np.diff((KNOTS - 1) ** 3) * PIECES / 3
"""The mean square, over each piece, of the share of the mass that is still to come."""

MOST_DIFFUSION_SHARE = 0.9
"""Of a Levy law's variance. The rest carries its kurtosis, as jumps."""


def exposed(clock: Floats) -> float:
    """What the average has of a clock, which is given at the knots."""
    total: float = clock[0]
    for piece in range(PIECES):
        total += (clock[piece + 1] - clock[piece]) * _EXPOSURES[piece]
    return total


class Forces(NamedTuple):
    deviation: float
    """Of the average, from the diffusion alone. A Levy law's small jumps count as one."""
    diffusion: float
    jumps: float
    rough_jumps: float
    """The part of them that is so long, beside that deviation, as to leave copies of the kink."""
    carry: float
    window_variance: float
    whole_variance: float
    """Of the log spot: over the window, and from today."""
    growth: float
    """The size of the carry over the window."""


def forces_on(smoothed: Smoothed, jump_rate: float, moments: Matrix, smoothing: float) -> Forces:
    """With the law's `log_moments`, and the variance that a Levy law's `smoothing` adds."""
    variance, rate, share = exposed(smoothed.variance), variance_rate(smoothed), 0.0
    if smoothing > 0:
        years, whole = exposed(smoothed.time), 0.0
        for second in moments[0]:
            whole += second
        share = minimum(smoothing / (years * whole), MOST_DIFFUSION_SHARE)
        variance, rate = variance + share * whole * years, rate + share * whole
    jumps, rough_jumps, whole_rate = 0.0, 0.0, rate
    for part in range(moments.shape[1]):
        second = moments[0, part] * (1 - share)
        squared_size = moments[2, part] / second if second > 0 else 0.0
        force = jump_rate * second / sqrt(variance + squared_size)
        roughness = squared_size / (squared_size + guards.THINNED_ROUGH_SIZE**2 * variance)
        jumps, rough_jumps = jumps + force, rough_jumps + force * roughness**3
        whole_rate += jump_rate * second
    return Forces(
        sqrt(variance),
        rate / sqrt(variance),
        jumps,
        rough_jumps,
        abs(smoothed.carry),
        whole_rate * window(smoothed),
        whole_rate * smoothed.time[PIECES],
        abs(smoothed.carry) * window(smoothed),
    )


def is_fitted(forces: Forces) -> bool:
    """Whether `errors` is known to hold."""
    return forces.window_variance < guards.THINNED_MOST_VARIANCE and forces.growth < MOST_GROWTH


def errors(forces: Forces, time: Line, curve: Line, zigzag: float) -> tuple[float, float]:
    """With this zigzag, in years: the error that goes as a square, and the one that swings.

    Both are at the worst strike, and over the mass.
    """
    force = forces.diffusion + forces.jumps
    skew = abs(unmatched(time, zigzag)) * (forces.diffusion + forces.jumps / 2) ** 2
    matched = minimum(ZIGZAG_SQUARE * zigzag**2, time.square)
    squared = guards.THINNED_SKEW * skew + guards.THINNED_KURTOSIS * time.square * force**2
    squared += guards.THINNED_SPREAD * matched * force**2 * forces.whole_variance
    squared += guards.THINNED_CARRY * time.square * force * forces.carry
    wide_swing = time.swing + guards.THINNED_WIDE_ZIGZAG * abs(zigzag)
    rough_swing = time.swing + guards.THINNED_ROUGH_ZIGZAG * abs(zigzag)
    swung = guards.THINNED_WIDE_SWING * wide_swing * force * forces.window_variance
    swung += guards.THINNED_ROUGH_SWING * rough_swing * forces.rough_jumps
    # A curve of variance moves masses along that clock alone.
    moved = sqrt(curve.square) / forces.deviation
    swung += guards.THINNED_CURVE * moved * force * sqrt(time.square)
    for_variance = sqrt(forces.window_variance / guards.THINNED_CALM_VARIANCE)
    safety = maximum(maximum(for_variance, (forces.growth / guards.THINNED_CALM_GROWTH) ** 2), 1.0)
    return safety * squared, safety * swung


def blended_error(squared: float, swung: float, is_even: bool, is_levy: bool) -> float:
    """What is left of those with the share of a coarse schedule that has the lacking skew."""
    error = guards.BLENDED_SQUARE * squared + guards.BLENDED_SWING * swung
    if is_even:
        error = guards.BLENDED_EVEN_SQUARE * squared + guards.BLENDED_EVEN_SWING * swung
    return guards.BLENDED_LEVY * error if is_levy else error
