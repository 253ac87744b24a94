"""Each trade's profit under each past move of the market, from which value at risk follows.

docs/risk.md says how a few solves serve hundreds of moves.
"""

from typing import Self

import numpy as np

from gpupricer.arrays import NONE
from gpupricer.market.shifts.historical_returns import HistoricalReturns
from gpupricer.measures.measure import Measure, Priced, RiskInputs, Switches
from gpupricer.measures.measure import Output as Output
from gpupricer.measures.results import MOVE_PROFITS, Results
from gpupricer.measures.valuer import Variant
from gpupricer.measures.var.revaluing import Revaluer

USUAL_SOLVES, MOVES_A_SOLVE = 15, 30
"""A trade takes about the first. A longer window is counted by the second, for its memory."""

CELLS_AT_ONCE = 1 << 17
"""Trades times moves. That is work enough for the engine, in tens of megabytes."""


class HistoricalProfits(Measure[Variant]):
    def __init__(self, moves: HistoricalReturns) -> None:
        self._moves = moves

    @classmethod
    def requested(cls, switches: Switches, risk: RiskInputs) -> Self | None:
        return cls(risk.returns) if risk.returns else None

    def solves(self) -> int:
        return max(min(USUAL_SOLVES, len(self._moves)), len(self._moves) // MOVES_A_SOLVE)

    def compute(self, priced: Priced[Variant], results: Results) -> None:
        trades, moves = priced.group.trades, self._moves
        underlying = moves.numbers(results.cells)[results.rows]
        is_open = ~trades.inputs.is_fixed() & np.isfinite(priced.base.price)
        profits = np.zeros((len(trades), len(moves)))
        misses, is_lost = np.zeros((2, len(trades)), np.bool_)
        profits[is_open & (underlying == NONE)] = np.nan
        rows = (is_open & (underlying != NONE)).nonzero()[0]
        # Trades that may share their solves go together.
        rows = rows[np.lexsort((trades.products.schedule[rows], underlying[rows]))]
        at_once = max(CELLS_AT_ONCE // len(moves), 1)
        for some in (rows[first : first + at_once] for first in range(0, len(rows), at_once)):
            revaluer = Revaluer(trades.take(some), priced.base.price[some], priced.valuer)
            profits[some] = revaluer.under(moves, underlying[some])
            misses[some], is_lost[some] = revaluer.misses, revaluer.is_lost
        results[MOVE_PROFITS] = profits
        is_lacking = ~np.isfinite(profits).all(axis=1)
        lead = "It is left out of the value at risk, since"
        is_named = results.cells.given("underlying")[results.rows]
        results.mark_inexact(is_lacking & ~is_named, f"{lead} it has no underlying with a history.")
        results.mark_inexact(
            is_lacking & is_named & (underlying == NONE),
            f"{lead} the history of {{underlying}} is too short.",
        )
        results.mark_inexact(
            is_lacking & (underlying != NONE), f"{lead} some past move leaves it no price."
        )
        results.mark_inexact(
            is_lost & ~is_lacking,
            "Some past moves leave quotes that it reads too low for the jumps, or with a falling "
            "variance. The value at risk has it with next to no diffusion there.",
        )
        results.mark_inexact(
            misses & ~results.is_inexact(), "Its price under some past moves misses the tolerance."
        )
