"""The fit of a continuous proxy to many fixings: `moment_matching.py` applied to trades.

The fit depends on no law, flat sigma or flat carry, so the trades on one schedule share it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyval

from gpupricer.arrays import NONE, Floats, Table
from gpupricer.engines.pde.thinning.moment_matching import Lines, Stairs
from gpupricer.engines.pde.thinning.proxy_schedules import Smoothed
from gpupricer.pricing_inputs.inputs import PricingInputs, distinct_averages
from gpupricer.products.timeline import INSTANT

GROWTH_TERMS, MOST_GROWTH = 16, 3.0
"""So many give the mean to 1e-11, where the carry over the window is at most the other."""


@dataclass(frozen=True)
class _Shapes(Table):
    """Of schedules under their curves, without a flat carry or sigma."""

    mass: Floats
    mass_today: Floats
    rate: Floats
    """Of a curve's variance, over the window."""
    middle: Floats
    series: Floats
    """The mean powers of the time from the `middle`, each over its factorial."""


def smooth(inputs: PricingInputs) -> tuple[Smoothed, Lines, Lines]:
    """Also the fits of time, and of what a curve adds to the variance beyond its mean rate."""
    # Even fixings under no curve are all those of the unit window, moved and stretched.
    is_listed, zeros = inputs.schedule != NONE, np.zeros(len(inputs))
    is_even = inputs.has_even_masses()
    has_window = ~is_listed & ~is_even
    plain = replace(
        inputs,
        average_start=inputs.average_start * has_window,
        average_end=np.where(has_window, inputs.average_end, 1.0),
        fixings=inputs.fixings * ~is_listed,
        maturity=zeros,
        sigma=zeros,
        carry=zeros,
        elapsed=inputs.elapsed * inputs.is_curved(),
    )
    first, shape = distinct_averages(plain)
    plain = plain.take(first)
    parts = (_fit(plain.take(rows)) for rows in plain.slices(np.arange(len(plain))))
    shapes, lines, bends = zip(*parts, strict=True)
    fitted = _Shapes.stack(shapes).take(shape)
    times, curves = Lines.stack(lines).take(shape), Lines.stack(bends).take(shape)

    start = inputs.average_start * is_even
    window = np.where(is_even, inputs.average_end - start, 1.0)
    time = times.mapped(start, window)
    # The mass is the fit's times the mean of exp(carry * t), which is a series in t's moments.
    growth = inputs.carry * window
    grown = polyval(growth, fitted.series.T, tensor=False)
    smoothed = Smoothed(
        mass=fitted.mass * np.exp(inputs.carry * start + growth * fitted.middle) * grown,
        mass_today=fitted.mass_today,
        time=time.knots,
        variance=curves.knots + (fitted.rate + inputs.sigma**2)[:, None] * time.knots,
    )
    return smoothed, time, curves


def _fit(inputs: PricingInputs) -> tuple[_Shapes, Lines, Lines]:
    layout, time, weight = inputs.all_fixings()
    trade, first, last = layout.owners, layout.starts, layout.ends - 1
    mass, is_today = weight * np.exp(inputs.log_growth(trade, time)), time <= INSTANT
    mass_today, mass = np.add.reduceat(mass * is_today, first), mass * ~is_today
    total = np.add.reduceat(mass, first)
    stairs = Stairs(layout, mass / total[trade])
    line, none = stairs.fit(time), np.zeros(len(inputs))
    rate, curve = none, line.mapped(none, none)
    if (inputs.variance_curve != NONE).any():
        variance = inputs.variance(trade, time)
        rate = (variance[last] - variance[first]) / (time[last] - time[first])
        curve = stairs.fit(variance - rate[trade] * time)

    middle = (line.knots[:, 0] + line.knots[:, -1]) / 2
    terms, centred, series = stairs.shares, time - middle[trade], [none + 1]
    # Quoted forwards have no flat carry, and so no use for the series.
    for power in range(1, 1 if inputs.quoted.all() else GROWTH_TERMS):
        terms = terms * centred
        series.append(np.add.reduceat(terms, first) / math.factorial(power))
    series += [none] * (GROWTH_TERMS - len(series))
    return _Shapes(total, mass_today, rate, middle, np.column_stack(series)), line, curve
