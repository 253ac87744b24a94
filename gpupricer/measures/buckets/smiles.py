"""What the vegas by point come to along the smiles, by the chain rule. It takes no solve.

dV/dquote = sum over readings of dV/dpoint * dpoint/dsigma * dsigma/dquote
"""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import NONE, Floats, Ints
from gpupricer.market.volatility.smile_curves import STENCIL
from gpupricer.measures.buckets.bumps import Split
from gpupricer.measures.buckets.points import Points, delta_ladder, on_knots
from gpupricer.measures.greeks.bumps import QUOTE_BUMP
from gpupricer.measures.results import Ladder, QuoteVegas
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.pricing_inputs.observations import Observations
from gpupricer.pricing_inputs.quotes.readings import MovedSmiles, Readings, effective_strikes

UNMOVED = 1e-8
"""A reading that moves by less than this share of a quote's move has only been rounded."""


class SmileSlopes:
    """Of the trades at some `places` among those that have these `vegas`."""

    def __init__(self, trades: Trades, places: Ints, readings: Readings, vegas: Split) -> None:
        self._inputs, self._readings = trades.inputs.take(places), readings
        to_sigma = _to_sigmas(readings, _to_points(trades, places, readings, vegas))

        def slope(name: str) -> Floats:
            moved = replace(readings, **{name: getattr(readings, name) + QUOTE_BUMP})
            sigma = readings.diffusions(moved, self._inputs, is_slight=True)
            return to_sigma * (sigma - readings.sigma) / QUOTE_BUMP

        self._to_volatility, self._to_k = slope("volatility"), slope("k")
        self.is_sound = ~readings.layout.any(
            np.isnan(self._to_volatility + self._to_k) | (readings.sigma == 0)
        )
        """A Levy law that fits a quote by itself leaves no diffusion to take a vega from."""

    def _between(self, up: Readings, down: Readings) -> Floats:
        """The slope of the price through each reading. It is NaN where that does not move."""
        volatility, k = (np.array([up.volatility - down.volatility, up.k - down.k])) / (
            2 * QUOTE_BUMP
        )
        slope = np.nan_to_num(self._to_volatility * volatility + self._to_k * k)
        return np.where(np.abs(volatility) + np.abs(k) > UNMOVED, slope, np.nan)

    def to_quotes(self, rows: Ints) -> QuoteVegas:
        """No reading depends on two knots that are STENCIL apart, so all such move at once."""
        readings, smiles, parts = self._readings, self._readings.smiles, []
        curves, lowest = smiles.curves, readings.pieces_around()[1] - 1
        for colour in range(STENCIL):
            step = QUOTE_BUMP * (curves.layout.positions % STENCIL == colour)
            moved = (curves.at_volatilities(curves.volatility + side * step) for side in (1, -1))
            vega = self._between(
                *(
                    readings.at(readings.wanted, MovedSmiles(one, readings.smile), is_slight=True)
                    for one in moved
                )
            )
            some = (~np.isnan(vega)).nonzero()[0]
            place = (lowest + (colour - lowest) % STENCIL)[some]
            knot = curves.layout.starts[readings.smile[some]] + place
            parts.append(QuoteVegas(rows[readings.trade[some]], smiles.knots.row[knot], vega[some]))
        return QuoteVegas.stack(parts)

    def to_forwards(self, rows: Ints) -> Ladder:
        """Under sticky deltas. A reading's k falls as the logarithm of its forward rises."""
        readings, inputs, windows = self._readings, self._inputs, self._readings.smiles.windows
        smiles = MovedSmiles(readings.smiles.curves, readings.smile)
        step = QUOTE_BUMP * ~np.isnan(effective_strikes(inputs))[readings.trade]
        moved = (
            readings.at(readings.wanted - side * step, smiles, is_slight=True) for side in (1, -1)
        )
        to_logarithm = np.nan_to_num(self._between(*moved))

        layout, items = readings.windows()
        trade, own = readings.trade[layout.owners], to_logarithm * ~readings.by_mean
        deltas = (own / readings.forward)[layout.owners] * windows.weights[items]
        if readings.on_futures:
            return Ladder(rows[trade], windows.contracts[items], deltas, 0 * deltas).take(
                deltas != 0
            )
        seen = Observations.of(inputs)
        masses = seen.weight * np.exp(inputs.log_growth(seen.trade, seen.time))
        of_mean = readings.layout.sum(to_logarithm - own)
        of_mean = np.divide(of_mean, seen.layout.sum(masses), out=0 * of_mean, where=of_mean != 0)
        return Ladder.stack(
            [
                _on_curve(
                    inputs,
                    rows,
                    trade,
                    windows.times[items],
                    deltas * readings.window_forwards(inputs),
                ),
                _on_curve(inputs, rows, seen.trade, seen.time, masses * of_mean[seen.trade]),
            ]
        )


def _on_curve(
    inputs: PricingInputs, rows: Ints, trade: Ints, time: Floats, slopes: Floats
) -> Ladder:
    """From slopes in the logarithms of the forwards at these times."""
    curve = np.where(inputs.quoted, inputs.growth_curve, NONE)
    points = on_knots(inputs.curves, curve, trade, time, slopes[:, None])
    return delta_ladder(inputs, rows, points, points.shapes[:, 0])


def _to_points(trades: Trades, places: Ints, readings: Readings, vegas: Split) -> Floats:
    """The vega of each reading's point. One that could not be split is shared evenly."""
    keys, values = np.append(vegas.points.keys, NONE), np.append(vegas.values, 0.0)

    def at(knot: Ints | int) -> Floats:
        wanted = Points.key(places[readings.trade], knot)
        found = keys[:-1].searchsorted(wanted)
        return np.where(keys[found] == wanted, values[found], 0.0)

    market = trades.market
    first = market.curves.layout.starts[market.sigma_curves()[places]]
    points = np.bincount(readings.trade[readings.points.starts], minlength=len(places))
    return at(first[readings.trade] + readings.point) + at(NONE) / points[readings.trade]


def _to_sigmas(readings: Readings, to_point: Floats) -> Floats:
    """Through the blend. A sigma that keeps the variance level goes with an earlier one."""
    sigma = readings.levelled(readings.sigma)
    blend = readings.blended(sigma)[readings.points.owners]
    slope = to_point * readings.share * np.where(readings.in_squares, sigma / blend, 1.0)
    source = np.maximum.accumulate(np.arange(len(sigma)) * (sigma == readings.sigma))
    return np.bincount(source, np.nan_to_num(slope * sigma / sigma[source]), len(sigma)).astype(
        np.float64
    )
