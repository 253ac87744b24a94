"""Trades on futures, under moves in which each contract has its own."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gpupricer.arrays import NONE, Ints
from gpupricer.market.curves import Curves
from gpupricer.measures.moving import scale_sigmas
from gpupricer.pricing_inputs.contracts import Contracts
from gpupricer.pricing_inputs.inputs import PricingInputs

if TYPE_CHECKING:
    from gpupricer.market.shifts.historical_returns import HistoricalReturns


class CurveMoves:
    def __init__(self, trades: PricingInputs, moves: "HistoricalReturns", underlying: Ints) -> None:
        self.trades, self.contracts = trades, Contracts.of(trades)
        self.prices, self.sigmas = moves.prices.logs, moves.sigmas.logs
        layout = self.contracts.layout
        owner = underlying[layout.owners]
        rank = moves.ranks(owner, self.contracts.date)
        # One factor can't stand for contracts of different sigmas beside a floating strike, and a
        # curve of variance has no sigma for each. There, all take the last contract's move.
        self._is_one = (trades.floating_strike != 0) | (trades.variance_curve != NONE)
        sigma_rank = np.where(
            self._is_one[layout.owners], rank[layout.ends - 1][layout.owners], rank
        )
        self.price_rows = moves.prices.rows(owner, rank)
        self.sigma_rows = moves.sigmas.rows(owner, sigma_rank)
        """For each contract, its row of `prices` and of `sigmas`."""

    def moved(self, rows: Ints, move: Ints) -> PricingInputs:
        """These trades, each under the move beside it."""
        trades, contracts, is_one = self.trades.take(rows), self.contracts, self._is_one[rows]
        layout, items = contracts.layout.select(rows)
        curves = trades.curves.of_knots(layout, contracts.knot[items])
        ratio = np.exp(self.sigmas[self.sigma_rows[items], move[layout.owners]])
        own = replace(
            curves,
            values=curves.values + self.prices[self.price_rows[items], move[layout.owners]],
            sigmas=np.where(is_one[layout.owners], curves.sigmas, contracts.sigma[items] * ratio),
        )
        trades = replace(
            trades,
            sigma=trades.sigma * is_one,
            by_contract=trades.by_contract | ~is_one,
            growth_curve=len(trades.curves) + np.arange(len(rows)),
            curves=Curves.joined([trades.curves, own]),
        )
        return scale_sigmas(trades, np.where(is_one, ratio[layout.starts], 1.0))
