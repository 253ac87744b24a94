"""Trades in a market whose curves have moved."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import NONE, Floats, Ints, distinct
from gpupricer.market.curves import Curves, Shape
from gpupricer.pricing_inputs.inputs import PricingInputs


def move_forwards(
    trades: PricingInputs, curves: Curves, number: Ints, amounts: Floats
) -> PricingInputs:
    """Give them the `curves` with these numbers, with an amount added to each knot's logarithm."""
    of_spot = amounts[curves.layout.starts] * ~curves.is_stepped[:-1]
    moved = replace(curves, values=curves.values + (amounts - of_spot[curves.layout.owners]))
    return replace(
        trades,
        spot=trades.spot * np.exp(of_spot[number]),
        growth_curve=len(trades.curves) + number,
        curves=Curves.joined([trades.curves, moved]),
    )


def move_sigmas(
    trades: PricingInputs, curves: Curves, number: Ints, amounts: Floats
) -> PricingInputs:
    """Likewise, with an amount added to each knot's sigma."""
    layout, is_stepped = curves.layout, curves.is_stepped[number]
    # A flat sigma stays in its column, and each contract gets only its move.
    is_quoted = np.zeros(len(curves), np.bool_)
    is_quoted[number] = trades.by_contract | ~is_stepped
    sigmas = np.nan_to_num(curves.sigmas) * is_quoted[layout.owners]
    added, shape = amounts * (2 * sigmas + amounts), curves.shapes[layout.owners]
    by_pieces = layout.cumsum(added * (curves.times - layout.previous(curves.times)))
    is_term, is_forward = shape == Shape.TERM_SIGMA, shape == Shape.FORWARD_SIGMA
    variance = np.select([is_term, is_forward], [added * curves.times, by_pieces])
    moved = replace(curves, values=curves.values + variance, sigmas=sigmas + amounts)
    own = len(trades.curves) + number
    return replace(
        trades,
        growth_curve=np.where(is_stepped, own, trades.growth_curve),
        variance_curve=np.where(is_stepped, trades.variance_curve, own),
        by_contract=is_stepped,
        curves=Curves.joined([trades.curves, moved]),
    )


def scale_sigmas(trades: PricingInputs, ratio: Floats) -> PricingInputs:
    """Every sigma of each trade times its ratio. No curve of theirs may have been shifted."""
    curve = np.where(trades.by_contract, trades.growth_curve, trades.variance_curve)
    trades = replace(trades, sigma=trades.sigma * ratio)
    if not len(rows := ((curve != NONE) & (ratio != 1)).nonzero()[0]):
        return trades
    first, same = distinct([curve[rows], ratio[rows]])
    copies = trades.curves.of_knots(*trades.curves.layout.select(curve[rows[first]]))
    factor = ratio[rows[first]][copies.layout.owners]
    of_values = np.where(copies.is_stepped[copies.layout.owners], 1.0, factor**2)
    scaled = replace(copies, values=copies.values * of_values, sigmas=copies.sigmas * factor)
    curve[rows] = len(trades.curves) + same
    return replace(
        trades,
        growth_curve=np.where(trades.by_contract, curve, trades.growth_curve),
        variance_curve=np.where(trades.by_contract, trades.variance_curve, curve),
        curves=Curves.joined([trades.curves, scaled]),
    )
