"""The figures behind a price that a desk reconciles with its own systems."""

from typing import Self

import numpy as np

from gpupricer.measures.measure import Measure, Output, Priced, RiskInputs, Switches
from gpupricer.measures.results import Results, known_mean, known_total
from gpupricer.measures.valuer import Variant
from gpupricer.pricing_inputs.segments import mean_to_come

FROM_QUOTES = ("effective_strike", "quoted_volatility", "diffusion_sigma")


class Details(Measure[Variant]):
    switch = "details"
    help = "the expected and past averages, counts of fixings, discount factor"

    def __init__(self, *, has_quotes: bool) -> None:
        self._of_quotes = FROM_QUOTES if has_quotes else ()

    @classmethod
    def requested(cls, switches: Switches, risk: RiskInputs) -> Self | None:
        return cls(has_quotes=risk.has_quotes) if cls.switch in switches else None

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
        trades = priced.group.trades
        inputs, products = trades.inputs, trades.products
        past_part, counts = products.rounded(trades.market.past_part), inputs.fixing_counts()
        figures = (
            past_part + products.future_weight * (mean_to_come(inputs) * inputs.spot),
            products.past_average(past_part),
            products.past_fixings,
            np.where(inputs.future_weight > 0, np.where(counts > 0, counts, np.nan), 0.0),
            inputs.discount,
            *(priced.group.from_quotes.get(name, np.nan) for name in self._of_quotes),
        )
        for output, figure in zip(self.outputs(), figures, strict=True):
            results[output.name] = np.where(products.unpaid, figure, np.nan)
