"""The shapes that a trade's sensitivities to the points of a curve take.

The price moves with a mass by the chance of exercise under that fixing's own measure. It moves with
the variance before a fixing by the square of the mass still to come, times a density. Both the
chance and the density are smooth along the window, so each is nearly a polynomial of low degree.
A *shape* is what the sensitivities would be if it were one of Chebyshev's.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gpupricer.arrays import NONE, Flags, Floats, Ragged
from gpupricer.market.curves import Shape
from gpupricer.measures.buckets.points import Points, on_knots
from gpupricer.measures.greeks.bumps import BUMP
from gpupricer.models.law import jump_variance
from gpupricer.pricing_inputs.contracts import Contracts
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.pricing_inputs.observations import Observations


def is_split_by_contract(inputs: PricingInputs) -> Flags:
    """Whether each contract has a vega of its own, be their sigmas given as one or not."""
    is_plain: Flags = (inputs.variance_curve == NONE) & (inputs.floating_strike == 0)
    return inputs.is_futures() & is_plain


def rough_jump_variance(inputs: PricingInputs) -> Floats:
    """To a power of two, so that like laws share their shapes."""
    variance = jump_variance(inputs.law, inputs.intensity, inputs.parameters)
    return np.asarray(np.exp2(np.rint(np.log2(variance + 1e-300))))


def forward_points(inputs: PricingInputs, degree: int) -> Points:
    """For the sensitivities to the logarithms of the forwards."""
    seen = Observations.of(inputs)
    seen = replace(seen, time=seen.time - seen.lengths() * seen.is_continuous / 2)
    mass, to_come = _masses(inputs, seen)
    # The chance follows the fixing's covariance with the average.
    jumps = rough_jump_variance(inputs)[seen.trade]
    growth = (inputs.sigma_at(seen.trade, seen.time) ** 2 + jumps) * seen.lengths()
    if (has_curve := inputs.variance_curve != NONE).any():
        variance = inputs.variance(seen.trade, seen.time)
        growth += (variance - seen.layout.previous(variance)) * has_curve[seen.trade]
    covariance = seen.layout.quick_cumsum(np.abs(to_come) * growth)
    terms = mass[:, None] * _polynomials(seen, covariance, degree)
    curve = np.where(inputs.quoted, inputs.growth_curve, NONE)
    return on_knots(inputs.curves, curve, seen.trade, seen.time, terms)


def sigma_points(inputs: PricingInputs, degree: int) -> Points:
    by_contract, on_curve = is_split_by_contract(inputs), inputs.variance_curve != NONE
    parts = []
    for find, chosen in (
        (_of_contracts, by_contract),
        (_of_curve, on_curve),
        (_whole, ~by_contract & ~on_curve),
    ):
        if len(rows := chosen.nonzero()[0]):
            found = find(inputs.take(rows), degree)
            parts.append(Points(rows[found.trade], found.knot, found.weight, found.shapes))
    return Points.merged(parts)


def _masses(inputs: PricingInputs, seen: Observations) -> tuple[Floats, Floats]:
    """Of each observation, and the mean of all that is still to come in the time before it."""
    mass = seen.weight * np.exp(inputs.log_growth(seen.trade, seen.time))
    passed = seen.layout.quick_cumsum(mass) - mass * np.where(seen.is_continuous, 0.5, 1.0)
    return mass, seen.layout.sum(mass)[seen.trade] - passed


def _polynomials(seen: Observations, clock: Floats, degree: int) -> Floats:
    """Of a clock, over each trade's own range of it."""
    first, last = (clock[ends[seen.trade]] for ends in (seen.layout.starts, seen.layout.ends - 1))
    share = np.divide(clock - first, last - first, out=np.zeros(len(clock)), where=last != first)
    return np.asarray(chebvander(2 * share - 1, degree))


def _of_curve(inputs: PricingInputs, degree: int) -> Points:
    seen, curves = Observations.of(inputs), inputs.curves
    _, to_come = _masses(inputs, seen)
    polynomials = _polynomials(seen, to_come, degree)
    before = to_come[:, None] ** 2 * polynomials
    # Beside a floating strike, what is to come may vary though its mean is zero. So that square is
    # followed by the plain polynomials of the other degrees.
    is_floating = (inputs.floating_strike != 0)[seen.trade]
    before[is_floating, 1:] = np.delete(polynomials[is_floating], 2, axis=1)
    if (is_rolled := inputs.has_several_factors() & (inputs.floating_strike == 0)).any():
        rates = Contracts.of(inputs.take(is_rolled)).variance_rates()
        before[is_rolled[seen.trade]] *= rates[:, None]
    # The variance up to an observation adds to the time before it, and takes from the time after.
    after = np.roll(before, -1, axis=0)
    after[seen.layout.ends - 1] = 0.0
    points = on_knots(curves, inputs.variance_curve, seen.trade, seen.time, before - after)

    layout, time = Ragged.from_owners(points.trade, len(inputs)), curves.times[points.knot]
    is_forward = (curves.shapes[inputs.variance_curve] == Shape.FORWARD_SIGMA)[points.trade]
    if is_forward.any():  # Such a sigma is in the variance at every later knot too.
        backwards = Ragged(layout.counts[::-1])
        for column in (points.weight, *points.shapes.T):
            column[is_forward] = backwards.cumsum(column[::-1])[::-1][is_forward]
    length = np.where(is_forward, time - layout.previous(time), time)
    return points.times(np.fmax(curves.sigmas[points.knot], BUMP) * length)


def _of_contracts(inputs: PricingInputs, degree: int) -> Points:
    """The derivatives of the sum in `Contracts.variance_rates`, integrated over time."""
    contracts = Contracts.of(inputs)
    seen, members, layout = contracts.seen, contracts.members, contracts.layout
    mass, sigma = contracts.mass, np.maximum(contracts.sigma, BUMP)  # Even zero has a vega.
    to_come = contracts.own + contracts.later(mass, correlated=False)[members.owners]
    cross, shapes = contracts.later(mass * sigma), []
    for density in _polynomials(seen, to_come, degree).T * seen.lengths():
        whole = members.sum(density)
        waited = layout.cumsum(whole) - whole
        linear = members.sum(density * contracts.own) + mass * waited
        square = members.sum(density * contracts.own_square) + mass**2 * waited
        shapes.append(mass * contracts.earlier(sigma * linear) + cross * linear + sigma * square)
    weight = np.abs(shapes[0]) * contracts.is_random
    return Points(layout.owners, contracts.knot, weight, np.column_stack(shapes))


def _whole(inputs: PricingInputs, degree: int) -> Points:
    """One point. On futures it is the trade's contract, if there is only one."""
    count = len(inputs)
    knot = np.full(count, NONE)
    if len(rows := inputs.is_futures().nonzero()[0]):
        contracts = Contracts.of(inputs.take(rows))
        is_single = contracts.layout.sum(contracts.is_random) <= 1
        knot[rows] = np.where(is_single, contracts.knot[contracts.layout.ends - 1], NONE)
    return Points(np.arange(count), knot, np.ones(count), np.zeros((count, degree + 1)))
