"""Past moves in which each futures contract has its own, as shifts."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Ints
from gpupricer.market.shifts.historical_returns import HistoricalReturns
from gpupricer.market.shifts.shifts import PointShifts, Shifts
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.contracts import Contracts
from gpupricer.pricing_inputs.inputs import PricingInputs

LEAST_RATIO = 1e-3
"""Of a sigma under a move. Its logarithm must be finite, and so little variance moves no price."""


class CurveMoves:
    def __init__(
        self, trades: Trades, returns: HistoricalReturns, underlying: Ints, is_reread: Flags
    ) -> None:
        self.inputs = inputs = trades.inputs
        self.contracts = Contracts.of(inputs)
        self.prices, self.sigmas = returns.prices.logs, returns.sigmas.logs
        layout, every = self.contracts.layout, np.arange(len(inputs))
        own = inputs.curves.of_knots(layout, self.contracts.knot)
        self._trades = replace(trades.held(), market=trades.market.with_curves(every, every, own))
        """On curves that have only the contracts that they fix on."""
        owner = underlying[layout.owners]
        rank = returns.ranks(owner, self.contracts.date)
        # One factor can't stand for contracts of different sigmas beside a floating strike, and a
        # curve of variance has no sigma for each. There, all take the last contract's move.
        self._is_one = (inputs.floating_strike != 0) | (inputs.variance_curve != NONE)
        last_rank = rank[layout.ends - 1][layout.owners]
        sigma_rank = np.where(self._is_one[layout.owners], last_rank, rank)
        self.price_rows = returns.prices.rows(owner, rank)
        self.sigma_rows = returns.sigmas.rows(owner, sigma_rank)
        """For each contract, its row of `prices` and of `sigmas`."""
        self.is_lost, self.is_levelled = np.zeros((2, len(inputs)), np.bool_)
        """As in `NewSigmas`, under any move."""
        for own in np.unique(underlying[is_reread]):
            self._read_again(trades, (is_reread & (underlying == own)).nonzero()[0], returns, own)

    def _read_again(
        self, trades: Trades, rows: Ints, returns: HistoricalReturns, underlying: int
    ) -> None:
        """Give each contract of these trades its own row of `sigmas`, from the moved quotes."""
        moves, (layout, items) = len(returns), self.contracts.layout.select(rows)
        dated = returns.by_contract(underlying, np.arange(moves).repeat(len(rows)))
        new = trades.take(np.tile(rows, moves)).new_sigmas(Shifts(dated=dated))
        assert new
        self.is_lost[rows] = new.is_lost.reshape(moves, -1).any(axis=0)
        self.is_levelled[rows] = new.is_levelled.reshape(moves, -1).any(axis=0)
        sigma, added = self.contracts.sigma[items, None], new.amounts.amounts.reshape(moves, -1).T
        ratios = 1 + np.divide(added, sigma, out=0 * added, where=sigma > 0)
        # No ratio moves a sigma of zero, as where a Levy law fits a quote by itself.
        is_unmoved = self.contracts.is_random[items, None] & (sigma == 0) & (added != 0)
        self.is_lost[rows] |= layout.any(is_unmoved.sum(axis=1) > 0)
        last = (layout.ends - 1)[layout.owners]
        place = np.where(self._is_one[rows][layout.owners], last, np.arange(len(items)))
        self.sigma_rows[items] = len(self.sigmas) + place
        self.sigmas = np.vstack([self.sigmas, np.log(ratios.clip(LEAST_RATIO))])

    def moved(self, rows: Ints, move: Ints) -> PricingInputs:
        """These trades, each under the move beside it."""
        layout, items = self.contracts.layout.select(rows)
        every, is_one, move = np.arange(len(rows)), self._is_one[rows], move[layout.owners]
        ratio = np.exp(self.sigmas[self.sigma_rows[items], move])
        added = self.contracts.sigma[items] * (ratio - 1)
        shifts = Shifts(
            log_forwards=PointShifts(every, layout, self.prices[self.price_rows[items], move]),
            sigmas=PointShifts(np.where(is_one, NONE, every), layout, added),
            volatility_ratio=np.where(is_one, ratio[layout.starts], 1.0),
        )
        return self._trades.take(rows).under(shifts)
