"""Each Greek with the estimate of its error, from one set of solves."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Floats, Ints, Table
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.market.shifts.shifts import NO_SHIFTS, Shifts
from gpupricer.measures.greeks.bumps import CARRY, Bump, deviation, last_forward
from gpupricer.measures.valuer import Valuer, Variant
from gpupricer.models.law import jump_variance
from gpupricer.pricing_inputs.binding import Trades

SPOT_BUMP = 5e-3
"""A share of the diffusion's deviation. Curvature then takes a fiftieth of delta's bound."""

LEAST_SPOT_BUMP, MOST_SPOT_BUMP = 3e-5, 5e-3
"""Shares of the spot. Gamma divides the rounding by the square of the bump, so a smaller one is
only a second try, for a strike that may be on a very narrow kink."""

SMILE_BUMP = 2e-3
"""A share of the whole deviation, for a move along a smile. Its pieces may be far shorter."""

SPIKE_BUMP = 5e-4
"""Of the spot, beside a spike of a Levy law's density, which no bump would resolve."""

SPOT_BUMP_SHARE, SPOT_BUMP_TOLERANCE = 0.1, 1e-7
"""A second difference needs finer grids than the price: those for this share of the tolerance, but
no finer than for the other. The derivatives by the strike can understate its error."""

HEAVY_POWER, HEAVY_SPOT_BUMP = 2.5, 0.03
"""Jumps with no moment of this power leave a cusp at each fixing, whose share of gamma a bump
sees only if it spans a cell. So it is checked by a bump of this share of the deviation."""

CHANGE_SHARE = 0.5
"""Of a second difference's last change, since the derivatives by the strike can miss it."""

EVERY_LEVEL = 0.0
"""As the error allowed in a difference, it takes that as far as its base goes."""

ROUNDING = 1e-15
"""Of the spot, in a second difference. The least that it is taken to be."""


@dataclass(frozen=True)
class Estimate(Table):
    value: Floats
    error: Floats

    def add(self, rows: Ints, other: "Estimate") -> None:
        self.value[rows] += other.value
        self.error[rows] += other.error

    def improve(self, rows: Ints, other: "Estimate") -> None:
        """Take the other's figures for these rows, where their errors are smaller."""
        is_better = other.error < self.error[rows]
        self.put(rows[is_better], other.take(is_better))


Named = tuple[str, Estimate]


def estimates(
    trades: Trades,
    base: PriceEstimates,
    bumped: Sequence[tuple[Bump, PriceEstimates]],
    valuer: Valuer,
    names: Collection[str],
) -> list[Named]:
    """Those that are named, of delta, gamma, and then the Greeks of each bump."""
    delta = Estimate(base.delta.copy(), base.delta_error.copy())
    gamma = Estimate(base.gamma.copy(), base.gamma_error.copy())
    if wants_spot_greeks(names) and len(rows := np.isnan(base.delta).nonzero()[0]):
        by_spot = _by_spot(trades.take(rows).held(), valuer)
        for whole, own in zip((delta, gamma), by_spot, strict=True):
            whole.value[rows] = own.value
            whole.error[rows] += own.error
    if wants_spot_greeks(names) and len(rows := trades.is_sticky_delta().nonzero()[0]):
        for whole, own in zip(
            (delta, gamma), _along_smiles(trades.take(rows), valuer), strict=True
        ):
            whole.add(rows, own)
    found, every = [("delta", delta), ("gamma", gamma)], np.arange(len(trades))
    # These two have a bump only where some trade needs it.
    sums = {"quote_vega": Estimate(*np.zeros((2, len(trades))))}
    if "parallel_delta" in names:
        share = trades.market.spot / last_forward(trades.inputs)
        sums["parallel_delta"] = Estimate(delta.value * share, delta.error * share)
    found += sums.items()
    for bump, moved in bumped:
        slope = _slope(base, moved, bump)
        if bump.name in sums:
            sums[bump.name].add(every, slope)
            continue
        if len(rows := bump.stride.nonzero()[0]):
            slope.put(rows, _by_rare_jumps(trades.take(rows), bump.take(rows), valuer))
        found += _rhos(slope, bump, base) if bump.name == CARRY else [(bump.name, slope)]
    return [(name, greek) for name, greek in found if name in names]


def wants_spot_greeks(names: Collection[str]) -> bool:
    return not {"delta", "gamma", "parallel_delta"}.isdisjoint(names)


def _slope(base: PriceEstimates, moved: PriceEstimates, bump: Bump) -> Estimate:
    change = moved.price - base.price if bump.name == "theta" else moved.smooth - base.smooth
    return Estimate(change / bump.step, _difference_error(base, moved) / np.abs(bump.step))


def _rhos(to_carry: Estimate, bump: Bump, base: PriceEstimates) -> list[Named]:
    """Rates act through the carry and the discount factor, and dividends through the carry."""
    products = bump.trades.products
    discounting, its_error = products.payment * np.array([base.price, base.error])
    # The forwards are exponential in the carry, which a one-sided bump overstates.
    error = to_carry.error + np.abs(to_carry.value) * products.maturity * bump.step / 2
    return [
        ("rho", Estimate(to_carry.value - discounting, error + its_error)),
        ("dividend_rho", Estimate(0.0 - to_carry.value, error)),
    ]


def _difference_error(base: PriceEstimates, moved: PriceEstimates) -> Floats:
    """A variant that was solved by itself has the errors of both, unless nothing moved."""
    of_both = np.where(moved.smooth == base.smooth, 0.0, base.error + moved.error)
    return np.fmin(moved.difference_error, of_both)


def _by_spot(trades: Trades, valuer: Valuer) -> tuple[Estimate, Estimate]:
    """Delta and gamma, for trades whose solve does not give them."""
    tolerance = min(valuer.tolerance, max(SPOT_BUMP_SHARE * valuer.tolerance, SPOT_BUMP_TOLERANCE))
    inputs, valuer = trades.inputs, valuer.to(tolerance)
    width = deviation(inputs)
    # A fixed strike comes here only from beside a spike.
    share = np.where(inputs.floating_strike == 0, SPIKE_BUMP, SPOT_BUMP * width)
    delta, gamma = _central(trades, share.clip(LEAST_SPOT_BUMP, MOST_SPOT_BUMP), valuer)
    if len(rows := ((share > 0) & (share < LEAST_SPOT_BUMP)).nonzero()[0]):
        narrow_delta, narrow_gamma = _central(trades.take(rows), share[rows], valuer)
        delta.improve(rows, narrow_delta)
        gamma.improve(rows, narrow_gamma)
    (moment,) = inputs.law.moment(inputs.parameters, np.array([[HEAVY_POWER]]))
    if len(rows := (np.isinf(moment) & (inputs.intensity > 0)).nonzero()[0]):
        wide = (HEAVY_SPOT_BUMP * width[rows]).clip(2 * SPIKE_BUMP, HEAVY_SPOT_BUMP)
        _, wide_gamma = _central(trades.take(rows), wide, valuer)
        gamma.error[rows] += np.abs(wide_gamma.value - gamma.value[rows])
    return delta, gamma


def _central(trades: Trades, share: Floats, valuer: Valuer) -> tuple[Estimate, Estimate]:
    """The first and second differences. Their errors are the changes at twice the bump, and that
    of the second has its change on the last pass too."""
    shares = np.outer([1, 2], share)
    steps, ratios = shares * trades.market.spot, 1 + np.vstack([shares, -shares])
    spots = (
        Variant(trades, Shifts(price_ratio=one), allowed_difference=EVERY_LEVEL) for one in ratios
    )
    middle, *sides = valuer.price(trades.inputs, *spots, derivatives=True)
    up, down = np.split(np.array([one.smooth for one in sides]), 2)
    delta, wide_delta = (up - down) / (2 * steps)
    gamma, wide_gamma = (up - 2 * middle.smooth + down) / steps**2
    change = np.nan_to_num(sides[1].difference_change + sides[3].difference_change) / steps[1] ** 2
    gamma_error = np.abs(wide_gamma - gamma) + CHANGE_SHARE * np.abs(change)
    return (
        Estimate(delta, np.abs(wide_delta - delta) + ROUNDING / share),
        Estimate(gamma.clip(0.0), gamma_error + ROUNDING / share / steps[0]),
    )


def _along_smiles(trades: Trades, valuer: Valuer) -> tuple[Estimate, Estimate]:
    """What sticky deltas add to delta and gamma: the differences of what the new sigmas add."""
    inputs, held = trades.inputs, trades.held()
    of_jumps = jump_variance(inputs.law, inputs.intensity, inputs.parameters) * inputs.last_price()
    width = np.sqrt(deviation(inputs) ** 2 + of_jumps)
    shares = np.outer([1, 2], (SMILE_BUMP * width).clip(LEAST_SPOT_BUMP, MOST_SPOT_BUMP))
    steps, ratios = shares * inputs.spot, 1 + np.vstack([shares, -shares])
    spots = (
        Variant(own, Shifts(price_ratio=ratio), allowed_difference=EVERY_LEVEL)
        for own in (trades, held)
        for ratio in ratios
    )
    _, *sides = valuer.price(inputs, *spots, derivatives=True)

    def differences(figures: list[Floats]) -> Floats:
        """The first and the second, each at the bump and at twice it."""
        moved, unmoved = np.split(np.nan_to_num(figures), 2)
        up, down = np.split(moved - unmoved, 2)
        return np.array([(up - down) / (2 * steps), (up + down) / steps**2])

    values = differences([one.smooth for one in sides])
    changes = differences([one.difference_change for one in sides])
    delta, gamma = (
        Estimate(near + (near - far) / 3, np.abs(near - far) / 3 + CHANGE_SHARE * np.abs(change))
        for (near, far), (_, change) in zip(values, changes, strict=True)
    )
    return delta, gamma


def _by_rare_jumps(trades: Trades, bump: Bump, valuer: Valuer) -> Estimate:
    """On the grids of more jumps. The price is so nearly straight up to those that the slope has
    the error of the chord."""
    both = (
        Variant(trades, one, allowed_difference=EVERY_LEVEL) for one in (NO_SHIFTS, bump.shifts)
    )
    jumpy, low, high = valuer.price(trades.under(bump.to_stride), *both, derivatives=True)
    error = _difference_error(jumpy, low) / np.abs(bump.stride)
    return Estimate((high.smooth - low.smooth) / bump.step, error)
