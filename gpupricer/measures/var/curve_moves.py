"""Past moves in which each futures contract has its own, as shifts."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import NONE, Ints
from gpupricer.market.shifts.historical_returns import HistoricalReturns
from gpupricer.market.shifts.shifts import PointShifts, Shifts
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.contracts import Contracts
from gpupricer.pricing_inputs.inputs import PricingInputs


class CurveMoves:
    def __init__(self, trades: Trades, returns: HistoricalReturns, underlying: Ints) -> None:
        self.inputs = inputs = trades.inputs
        self.contracts = Contracts.of(inputs)
        self.prices, self.sigmas = returns.prices.logs, returns.sigmas.logs
        layout, every = self.contracts.layout, np.arange(len(inputs))
        own = inputs.curves.of_knots(layout, self.contracts.knot)
        self._trades = replace(trades, market=trades.market.with_curves(every, every, own))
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

    def moved(self, rows: Ints, move: Ints) -> PricingInputs:
        """These trades, each under the move beside it."""
        layout, items = self.contracts.layout.select(rows)
        every, is_one, move = np.arange(len(rows)), self._is_one[rows], move[layout.owners]
        ratio = np.exp(self.sigmas[self.sigma_rows[items], move])
        added = self.contracts.sigma[items] * (ratio - 1)
        shifts = Shifts(
            log_forwards=PointShifts(every, layout, self.prices[self.price_rows[items], move]),
            sigmas=PointShifts(np.where(is_one, NONE, every), layout, added),
            sigma_ratio=np.where(is_one, ratio[layout.starts], 1.0),
        )
        return self._trades.take(rows).under(shifts)
