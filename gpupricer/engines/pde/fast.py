"""The default method, which is the engine."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpupricer.arrays import Flags, Floats
from gpupricer.engines.engine import Method
from gpupricer.engines.estimates import Quotes
from gpupricer.engines.pde import chunking, workload
from gpupricer.engines.request import Goal
from gpupricer.pricing_inputs.inputs import Trades


@dataclass(kw_only=True)
class Fast(Method):
    name: str = "fast"

    help = "the solver, refined until it meets the tolerance"
    why_inexact = "refining the grid stopped at its ceiling on time and memory"
    shares_solves = True

    def remark(self, trades: Trades, is_inexact: Flags) -> tuple[Flags, str]:
        return is_inexact & trades.law.is_levy, (
            "Levy laws are hardest over a short time with no sigma, or with a very heavy tail."
        )

    def quote(self, trades: Trades, goal: Goal) -> Quotes:
        return chunking.quote(trades, goal)

    def quote_all(self, sets: Sequence[chunking.TradeSet], goal: Goal) -> list[Quotes]:
        return chunking.quote_sets(sets, goal)

    def expected_seconds(self, trades: Trades, goal: Goal) -> Floats:
        return workload.expected_seconds(trades, goal)

    def seconds_for_a_gpu(self, trades: Trades, tolerance: float) -> Floats:
        return workload.seconds_for_a_gpu(trades, tolerance)
