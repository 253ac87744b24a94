"""The figures behind a price that a desk reconciles with its own systems."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Self

import numpy as np

from gpupricer.engines.swaps import mean_to_come
from gpupricer.measures.measure import Measure, Output, Priced, Variant
from gpupricer.measures.results import Results, known_mean, known_total

if TYPE_CHECKING:
    from gpupricer.market.data import MarketData

FROM_QUOTES = ("effective_strike", "quoted_volatility", "diffusion_sigma")


class Details(Measure[Variant]):
    switch = "details"
    help = "the expected and past averages, counts of fixings, discount factor"

    def __init__(self, *, has_quotes: bool) -> None:
        self._of_quotes = FROM_QUOTES if has_quotes else ()

    @classmethod
    def requested(cls, switches: Collection[str], market: "MarketData | None") -> Self | None:
        return cls(has_quotes=bool(market and market.quoting)) if cls.switch in switches else None

    def outputs(self) -> list[Output]:
        return [
            Output("expected_average", over_periods=known_mean),
            Output("past_average", over_periods=known_mean),
            Output("past_fixings", is_count=True, over_periods=known_total),
            Output("future_fixings", is_count=True, over_periods=known_total),
            Output("discount_factor", over_periods=known_mean),
            *(Output(name, over_periods=known_mean) for name in self._of_quotes),
        ]

    def compute(self, priced: Priced[Variant], results: Results) -> None:
        """NaN stands for what a trade doesn't have, such as a count for a continuous average."""
        trades, timing = priced.group.trades, priced.group.timing
        to_come = mean_to_come(trades) * trades.spot
        counts = trades.fixing_counts()
        figures = (
            timing.past_part + timing.future_weight * to_come,
            timing.past_average(),
            timing.past_fixings,
            np.where(trades.future_weight > 0, np.where(counts > 0, counts, np.nan), 0.0),
            trades.discount(),
            *(priced.group.from_quotes.get(name, np.nan) for name in self._of_quotes),
        )
        for output, figure in zip(self.outputs(), figures, strict=True):
            results[output.name] = np.where(timing.unpaid, figure, np.nan)
