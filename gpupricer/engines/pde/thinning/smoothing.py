"""The fit of a continuous proxy to many fixings: `moment_matching.py` applied to trades.

The fit depends on no law, flat sigma or flat carry, so the trades on one schedule share it.
"""

from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, anywhere
from gpupricer.engines.pde.thinning.moment_matching import PIECES, AtKnots, Line, fit, stretch
from gpupricer.loops import Compiler, Record, Records, exp
from gpupricer.pricing_inputs.inputs import PricingInputs, distinct_averages
from gpupricer.products.timeline import INSTANT

GROWTH_TERMS, MOST_GROWTH = 16, 3.0
"""So many give the mean to 1e-11, where the carry over the window is at most the other."""


class Smoothed(Record):
    """Pieces of equal weight between knots. The flat carry is only in the whole `mass` yet."""

    mass: float
    mass_today: float
    carry: float
    time: AtKnots
    variance: AtKnots
    """At each `time`."""
    is_even: bool
    """Whether the fixings are, under no curve."""


class Smoothing(NamedTuple):
    """A row for each average."""

    smoothed: Records[Smoothed]
    times: Records[Line]
    curves: Records[Line]
    """The fits of time, and of what a curve adds to the variance beyond its mean rate."""


class _Shape(Record):
    """Of a schedule under its curves, without a flat carry or sigma."""

    mass: float
    mass_today: float
    rate: float
    """Of a curve's variance, over the window."""
    middle: float
    powers: Annotated[Floats, GROWTH_TERMS]
    """The means of those of the time from the `middle`."""


def window(smoothed: Smoothed) -> float:
    return _rise(smoothed.time)


def variance_rate(smoothed: Smoothed) -> float:
    """Over the window."""
    return _rise(smoothed.variance) / window(smoothed)


def _rise(clock: Floats) -> float:
    rise: float = clock[PIECES] - clock[0]
    return rise


def smooth(inputs: PricingInputs, compiled: Compiler) -> Smoothing:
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
    shapes, times, curves = _Shape.zeros(len(first)), Line.zeros(len(first)), Line.zeros(len(first))
    done = 0
    for rows in plain.slices(first):
        some, done = slice(done, done + len(rows)), done + len(rows)
        own = plain if len(rows) == len(plain) else plain.take(rows)
        layout, time, weight = own.all_fixings()
        mass = weight * np.exp(own.log_growth(layout.owners, time))
        is_curved = own.variance_curve != NONE
        variance = own.variance(layout.owners, time) if anywhere(is_curved) else time
        fixings = layout.ends, time, mass, is_curved, variance
        compiled(_fit_shapes)(*fixings, shapes[some], times[some], curves[some])

    found = Smoothing(Smoothed.zeros(len(inputs)), times.take(shape), curves.take(shape))
    levels = inputs.average_start, inputs.average_end, inputs.carry, inputs.sigma
    compiled(_apply_shapes)(shapes, shape, is_even, *levels, *found)
    return found


def _fit_shapes(
    ends: Ints,
    all_times: Floats,
    masses: Floats,
    is_curved: Flags,
    variances: Floats,
    shapes: Records[_Shape],
    times: Records[Line],
    curves: Records[Line],
) -> None:
    """The fixings of each shape run up to its end. It uses up the masses and the variances."""
    for row, shape in enumerate(shapes):
        first = ends[row - 1] if row else 0
        time, shares = all_times[first : ends[row]], masses[first : ends[row]]
        for fixing, mass in enumerate(shares):
            if time[fixing] <= INSTANT:
                shape.mass_today, shares[fixing] = shape.mass_today + mass, 0.0
            shape.mass += shares[fixing]
        for fixing in range(len(shares)):
            shares[fixing] /= shape.mass
        fit(shares, time, times[row])
        if is_curved[row]:
            variance = variances[first : ends[row]]
            shape.rate = (variance[-1] - variance[0]) / (time[-1] - time[0])
            for fixing in range(len(shares)):
                variance[fixing] -= shape.rate * time[fixing]
            fit(shares, variance, curves[row])

        shape.middle, powers = (times[row].knots[0] + times[row].knots[PIECES]) / 2, shape.powers
        for fixing, share in enumerate(shares):
            term, centred = share, time[fixing] - shape.middle
            for power in range(GROWTH_TERMS):
                powers[power] += term
                term *= centred


def _apply_shapes(
    shapes: Records[_Shape],
    of_average: Ints,
    is_even: Flags,
    starts: Floats,
    ends: Floats,
    carries: Floats,
    sigmas: Floats,
    smoothed: Records[Smoothed],
    times: Records[Line],
    curves: Records[Line],
) -> None:
    for row, own in enumerate(smoothed):
        shape, time = shapes[of_average[row]], times[row]
        start, length = (starts[row], ends[row] - starts[row]) if is_even[row] else (0.0, 1.0)
        stretch(time, start, length)
        own.carry, own.is_even, own.mass_today = carries[row], is_even[row], shape.mass_today
        # The mass is the fit's times the mean of exp(carry * t), which is a series in t's moments.
        growth, grown = own.carry * length, 0.0
        for power in range(GROWTH_TERMS - 1, -1, -1):
            grown = grown * (growth / (power + 1)) + shape.powers[power]
        own.mass = shape.mass * exp(own.carry * start + growth * shape.middle) * grown
        rate = shape.rate + sigmas[row] ** 2
        for knot in range(PIECES + 1):
            own.time[knot] = time.knots[knot]
            own.variance[knot] = curves[row].knots[knot] + rate * time.knots[knot]
