"""The bounds on the Greeks' errors, and tighter solves for the trades that miss them."""

from collections.abc import Collection, Sequence

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.request import LEAST_TOLERANCE
from gpupricer.measures.greeks.bumps import Bump
from gpupricer.measures.greeks.estimates import Estimate, Named, estimates
from gpupricer.measures.results import Results
from gpupricer.measures.valuer import Valuer
from gpupricer.notices import enumerated
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.inputs import PricingInputs

DELTA_BOUND, GAMMA_BOUND, SLOPE_BOUND, LAW_BOUND, RELATIVE_BOUND = 5e-5, 1e-3, 1e-4, 5e-4, 1e-3
"""For a spot of 1, as docs/book.md promises them. That for a law's own parameters is wider, since
a slope is for a change of 1, and the size of a jump may be a thousandth of that."""

PARALLEL_BOUND = 2 * DELTA_BOUND
"""It is delta and one more slope."""

USUAL_TOLERANCE = 1e-6
"""Under a looser one, the bounds widen in proportion."""

SLOPE_SAFETY, CLOSE = 1.3, 0.7
"""The estimate of a derivative may be a little too low. So it takes this factor, and past this
share of its bound the trade is solved again. Theta is a change in price, and needs neither."""

TIGHTER = (0.1, 0.01, 0.001)
"""The shares of the tolerance to which a trade is solved again, in turn."""


def settled(
    trades: Trades,
    base: PriceEstimates,
    bumped: Sequence[tuple[Bump, PriceEstimates]],
    valuer: Valuer,
    names: Collection[str],
) -> list[Named]:
    """As `estimates`. Only a Greek that is CLOSE to its bound is replaced, and by a better one."""
    found, spot = estimates(trades, base, bumped, valuer, names), trades.market.spot
    # A solve that the ceilings have stopped would end no finer, and no grid resolves a spike.
    has_room = valuer.meets(base, spot) & ~is_beside_a_spike(trades.inputs, base)
    for share in TIGHTER:
        misses = [
            excess(name, greek, spot, valuer.tolerance) > (1 if name == "theta" else CLOSE)
            for name, greek in found
        ]
        rows = (has_room & np.any(misses, axis=0)).nonzero()[0]
        tight = valuer.to(share * valuer.tolerance)
        if not len(rows) or tight.tolerance < LEAST_TOLERANCE:
            break
        missed = {name for (name, _), miss in zip(found, misses, strict=True) if miss[rows].any()}
        some = trades.take(rows)
        bumps = [bump.take(rows) for bump, _ in bumped if missed.intersection(bump.greeks())]
        own, *moved = tight.price(some.inputs, *bumps, derivatives=True)
        again = estimates(some, own, [*zip(bumps, moved, strict=True)], tight, missed)
        finer = (greek for _, greek in again)
        for (name, greek), is_missed in zip(found, misses, strict=True):
            if name in missed:
                greek.improve(rows[is_missed[rows]], next(finer).take(is_missed[rows]))
        has_room[rows] = tight.meets(own, spot[rows])
    return found


def excess(name: str, greek: Estimate, spot: Floats, tolerance: float) -> Floats:
    """Its estimated error over its bound."""
    ratio = greek.error / _bound(name, np.abs(greek.value), spot, tolerance)
    return np.where(np.isnan(ratio), np.inf, ratio if name == "theta" else SLOPE_SAFETY * ratio)


def _bound(name: str, size: Floats, spot: Floats, tolerance: float) -> Floats | float:
    widening = max(tolerance / USUAL_TOLERANCE, 1.0)
    match name:
        case "theta":
            return 2 * tolerance * spot
        case "delta":
            return widening * DELTA_BOUND
        case "parallel_delta":
            return widening * PARALLEL_BOUND
        case "gamma":
            return widening * (GAMMA_BOUND / spot + RELATIVE_BOUND * size)
        case "vega" | "quote_vega" | "rho" | "dividend_rho" | "d_jump_intensity":
            return widening * SLOPE_BOUND * spot
    return widening * (LAW_BOUND * spot + RELATIVE_BOUND * size)


def is_beside_a_spike(inputs: PricingInputs, base: PriceEstimates) -> Flags:
    return np.asarray(np.isnan(base.delta) & (inputs.floating_strike == 0) & inputs.law.is_levy)


def mark_unsettled(
    found: Sequence[Named], spot: Floats, tolerance: float, results: Results
) -> None:
    """Mark the rows that have a Greek outside its bound, and name each such Greek."""
    misses: dict[str, Flags] = {}
    for name, greek in found:
        misses[name] = (excess(name, greek, spot, tolerance) > 1) | misses.get(name, False)
    if not misses:
        return
    names, by_row = np.array([*misses]), np.column_stack([*misses.values()])
    results.mark_inexact(
        np.asarray(by_row.any(axis=1)),
        "Finer grids did not bring {names} within the bounds that hold for Greeks.",
        names=lambda rows: [enumerated(names[row].tolist()) for row in by_row[rows]],
    )
