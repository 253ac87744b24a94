"""Profits under many moves: interpolated where that is within the tolerance, and else solved."""

from collections.abc import Callable

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, distinct
from gpupricer.market.shifts.historical_returns import HistoricalReturns
from gpupricer.market.shifts.shifts import Shifts
from gpupricer.measures.valuer import Valuer
from gpupricer.measures.var import chebyshev
from gpupricer.measures.var.chebyshev import Span
from gpupricer.measures.var.curve_moves import CurveMoves
from gpupricer.measures.var.residual_regression import ResidualRegression
from gpupricer.models.levy.spectrum import DEEP, equivalent_variance
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.pricing_inputs.segments import mean_to_come

NODES_SHARE, TRUNCATION_SHARE = 0.5, 0.3
"""Of the tolerance: what the nodes are solved to, and what interpolation may seem to add."""

COUNTS = np.array([1, 5, 6, 7, 9, 11, 14, 18, 24, 32, 48, 64, 96, 128, 192, 256])
"""Of the nodes along an axis. Trades with the same two are worked on together."""

SPOT_NODES, NODES_A_DEVIATION = 6.0, 2.5
SIGMA_NODES, NODES_A_RATIO = 4.0, 9.0
"""The first try: so many, and more for each deviation, or each logarithm, of half the range."""

FAR_DEVIATIONS = 6.0
"""A strike this far beyond every move leaves the price smooth, however small the diffusion."""

NODE_COST, READING_COST = 2.0, 0.04
"""In plain prices: a solve to the nodes' tolerance, and each spot that is read from a solve."""

ROWS_AT_ONCE = 1 << 15

Mover = Callable[[Ints, Ints], PricingInputs]
"""These trades, each under the move beside it."""


class Revaluer:
    """Of trades that are not yet fixed. A matrix has a row for each, and a column for each move."""

    def __init__(self, trades: Trades, base: Floats, valuer: Valuer) -> None:
        self._trades, self._inputs, self._base, self._valuer = trades, trades.inputs, base, valuer
        self._allowed = valuer.tolerance * trades.market.spot
        self.misses = np.zeros(len(trades), np.bool_)
        """Whether any solve missed the tolerance."""
        self.is_lost = np.zeros(len(trades), np.bool_)
        """Whether any move leaves its quotes no sigma."""

    def under(self, moves: HistoricalReturns, underlying: Ints) -> Floats:
        x, y = (one.logs[one.rows(underlying, 0)] for one in (moves.prices, moves.sigmas))
        trades, on_futures = self._trades, self._inputs.is_futures()
        is_reread = trades.is_sticky_delta() | trades.is_quoted() & moves.has_sigmas(underlying)
        # A smile has kinks, so a price is not smooth in moves that slide the strike along it.
        slides = is_reread & trades.slides_along_smiles()
        is_twisted = on_futures & (moves.is_by_contract(underlying) | slides)
        if len(twisted := is_twisted.nonzero()[0]):
            curves = CurveMoves(
                trades.take(twisted), moves, underlying[twisted], is_reread[twisted]
            )
            self.is_lost[twisted], self.misses[twisted] = curves.is_lost, curves.is_levelled
            regression = ResidualRegression(curves)
            x[twisted], y[twisted] = regression.x, regression.y
        self._trades = trades.held(is_twisted | ~is_reread)
        y *= not self._inputs.are_swaps
        profits = self._interpolated(x, y, (is_twisted | ~slides).nonzero()[0])

        def in_parallel(rows: Ints, move: Ints) -> PricingInputs:
            return self._moved(rows, x[rows, move], y[rows, move])

        if len(twisted):

            def solve(wanted: Flags) -> Floats:
                return self._solved(wanted, twisted, curves.moved)

            profits[twisted] = regression.corrected(profits[twisted], solve, self._allowed[twisted])
        unknown = np.isnan(profits)
        unknown[twisted] = False
        profits[unknown] = self._solved(unknown, np.arange(len(x)), in_parallel)
        return profits

    def _moved(self, rows: Ints, x: Floats, y: Floats) -> PricingInputs:
        trades, shifts = (
            self._trades.take(rows),
            Shifts(price_ratio=np.exp(x), volatility_ratio=np.exp(y)),
        )
        if new := trades.new_sigmas(shifts):
            self.is_lost[rows[new.is_lost]] = self.misses[rows[new.is_levelled]] = True
            trades, shifts = trades.reread(shifts, new)
        return trades.under(shifts)

    def _solved(self, wanted: Flags, owners: Ints, mover: Mover) -> Floats:
        """The `wanted` profits, in order. Its rows are those of the trades in `owners`."""
        rows, moves = wanted.nonzero()
        profits = np.empty(len(rows))
        for some in (slice(at, at + ROWS_AT_ONCE) for at in range(0, len(rows), ROWS_AT_ONCE)):
            moved, owner = mover(rows[some], moves[some]), owners[rows[some]]
            (estimates,) = self._valuer.price(moved)
            profits[some] = estimates.price - self._base[owner]
            self.misses[owner[~self._valuer.meets(estimates, moved.spot)]] = True
        return profits

    def _interpolated(self, x: Floats, y: Floats, rows: Ints) -> Floats:
        """Under moves of the logarithms of every price and every volatility.

        It is NaN but for these rows, and where it would not pay.
        """
        across, down, profits = Span.around(x), Span.around(y), np.full(x.shape, np.nan)
        wide, tall = self._first_counts(across, down)
        while len(rows := rows[self._pays(rows, wide[rows], tall[rows], down, x.shape[1])]):
            first, same = distinct([wide[rows], tall[rows]])
            alike = [rows[same == number] for number in range(len(first))]
            shapes = [(COUNTS[tall[some[0]]], COUNTS[wide[some[0]]]) for some in alike]
            for some, (tables, error) in zip(
                alike, self._tables(alike, shapes, down, across), strict=True
            ):
                allowed = self._allowed[some]
                # More nodes can't make up for solves that miss the tolerance.
                room = np.where(error > allowed, error, TRUNCATION_SHARE * allowed)
                is_narrow = ~(chebyshev.truncation(tables) <= room)
                is_short = ~(chebyshev.truncation(tables.swapaxes(1, 2)) <= room)
                wide[some] += 2 * is_narrow
                tall[some] += 2 * is_short
                is_good = ~(is_narrow | is_short)
                good = some[is_good]
                self.misses[good] |= (error > allowed)[is_good]
                points = (np.pad(one[good], ((0, 0), (1, 0))) for one in (y, x))
                found = chebyshev.interpolate(
                    tables[is_good], down.take(good), across.take(good), *points
                )
                profits[good] = found[:, 1:] - found[:, :1]
            rows = rows[np.isnan(profits[rows, 0])]
        return profits

    def _first_counts(self, across: Span, down: Span) -> tuple[Ints, Ints]:
        """As places in COUNTS."""
        inputs, every = self._inputs, np.arange(len(self._inputs))
        end = inputs.last_price()
        # An average that has begun has a third of the variance at its end, and a later one more.
        variance = inputs.variance(every, end) / 3 * np.exp(2 * (down.middle - down.half))
        deviation = np.sqrt(
            equivalent_variance(inputs.law, inputs.parameters, end / 3, variance, DEEP)
        )
        moneyness = inputs.strike / (inputs.future_weight * inputs.spot * mean_to_come(inputs))
        beyond = np.abs(np.log(np.maximum(moneyness, 1e-300)) - across.middle) - across.half
        is_smooth = (beyond > FAR_DEVIATIONS * deviation) & (inputs.floating_strike == 0)
        # A Levy law's spike lies where its drift puts it, which is not at the forward.
        is_smooth &= not inputs.law.is_levy
        is_smooth |= inputs.are_swaps | (inputs.strike == 0)
        wide = SPOT_NODES + NODES_A_DEVIATION * np.where(is_smooth, 0, across.half / deviation)
        tall = SIGMA_NODES + NODES_A_RATIO * down.half
        return (
            COUNTS.searchsorted(np.where(across.half > 0, wide, 1)),
            COUNTS.searchsorted(np.where(down.half > 0, tall, 1)),
        )

    def _pays(self, rows: Ints, wide: Ints, tall: Ints, down: Span, moves: int) -> Flags:
        inputs = self._inputs
        # Beside a floating strike, a fixed one is part of the problem.
        has_two = (inputs.floating_strike[rows] != 0) & (inputs.strike[rows] != 0)
        reading = np.where(has_two | (not self._valuer.engine.shares_solves), 1.0, READING_COST)
        spots, sigmas = (np.append(COUNTS, np.inf).take(one, mode="clip") for one in (wide, tall))
        solved = np.where(down.half[rows] > 0, moves, 1 + reading * moves)
        return np.asarray(NODE_COST * sigmas * (1 + reading * spots) < solved)

    def _tables(
        self, alike: list[Ints], shapes: list[tuple[int, int]], down: Span, across: Span
    ) -> list[tuple[Floats, Floats]]:
        """For each set of rows: the prices at its nodes, and each row's largest error."""
        nodes = [
            np.broadcast_arrays(
                rows[:, None, None],
                across.take(rows).nodes(wide)[:, None, :],
                down.take(rows).nodes(tall)[:, :, None],
            )
            for rows, (tall, wide) in zip(alike, shapes, strict=True)
        ]
        owner, x, y = (
            np.concatenate([one.ravel() for one in all_]) for all_ in zip(*nodes, strict=True)
        )
        finer = self._valuer.to(NODES_SHARE * self._valuer.tolerance)
        (estimates,) = finer.price(self._moved(owner, x, y))
        cuts = np.cumsum([one[0].size for one in nodes])[:-1]
        prices, errors = (
            np.split(estimates.price, cuts),
            np.split(estimates.error * np.exp(-x), cuts),
        )
        return [
            (price.reshape(-1, *shape), error.reshape(len(rows), -1).max(axis=1))
            for rows, shape, price, error in zip(alike, shapes, prices, errors, strict=True)
        ]
