"""Sensitivities, each held to a bound as the price is to its tolerance."""

from typing import ClassVar, Self

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.book.columns import BOOK, JUMP_COLUMNS
from gpupricer.cells import Cells
from gpupricer.measures.greeks.bumps import Bump, bumps, has_vega
from gpupricer.measures.greeks.estimates import SPIKE_BUMP, Named, wants_spot_greeks
from gpupricer.measures.greeks.settling import is_beside_a_spike, mark_unsettled, settled
from gpupricer.measures.measure import Measure, Output, Priced, RiskInputs, Switches
from gpupricer.measures.results import Results
from gpupricer.models.model import Model
from gpupricer.pricing_inputs.groups import Group

MARKET_GREEKS = ("delta", "gamma", "vega", "rho", "dividend_rho", "theta")


class Greeks(Measure[Bump]):
    switch: ClassVar[str] = "greeks"
    help = "delta, gamma, vega, the rhos, theta and d_* for the jumps; or a list"
    reserved = (*MARKET_GREEKS, *(f"d_{name}" for name in JUMP_COLUMNS))
    choices = (*reserved, "parallel_delta", "quote_vega")
    takes_derivatives = True

    def __init__(self, names: tuple[str, ...], *, has_quotes: bool) -> None:
        """With no names, it gives all that the run has."""
        every = tuple(name for name in self.choices if has_quotes or name != "quote_vega")
        self.names, self._are_named = names or every, bool(names)
        self._has_quotes = has_quotes

    @classmethod
    def requested(cls, switches: Switches, risk: RiskInputs) -> Self | None:
        if cls.switch not in switches:
            return None
        return cls(switches[cls.switch], has_quotes=risk.has_quotes)

    def solves(self) -> int:
        return 2

    def outputs(self) -> list[Output]:
        return [
            Output(name, parameter=BOOK.get(name.removeprefix("d_")), is_named=self._are_named)
            for name in self.names
        ]

    def variants(self, group: Group, cells: Cells) -> list[Bump]:
        return list(bumps(group, cells, self.names))

    def compute(self, priced: Priced[Bump], results: Results) -> None:
        trades, base, valuer = priced.group.trades, priced.base, priced.valuer
        found, inputs = settled(trades, base, priced.variants, valuer, self.names), trades.inputs
        mark_unsettled(found, inputs.spot, valuer.tolerance, results)
        columns = _columns(found, trades.model)
        if not inputs.law.has_jumps:
            columns["d_jump_intensity"] = np.zeros(len(inputs))
        for name, values in columns.items():
            results[name] = values * has_vega(inputs) if name == "vega" else values
        results.mark_inexact(
            is_beside_a_spike(inputs, base) & wants_spot_greeks(self.names),
            "The strike is close to a spike of the density, so delta and gamma are rough: they "
            f"are differences over {SPIKE_BUMP:.2%} of the spot either way.",
        )
        is_idle = "quote_vega" in self.names and not self._has_quotes
        results.warn(np.full(len(inputs), is_idle), "quote_vega is 0, since the run has no quotes.")
        if "vega" not in self.names:
            return
        results.warn(
            ~has_vega(inputs) & (inputs.last_price() > 0) & (not inputs.are_swaps),
            "vega is 0, since it is to sigma and the model {model} has no diffusion here. The risk "
            "to volatility is in the d_* of the law's own parameters.",
        )


def _columns(found: list[Named], model: Model) -> dict[str, Floats]:
    """That of a list parameter is a matrix, with a column for each term."""
    terms: dict[str, list[Floats]] = {}
    for name, greek in found:
        terms.setdefault(name, []).append(greek.value)
    lists = {f"d_{name}" for name, values in model.levels.items() if values.ndim > 1}
    return {
        name: np.column_stack(slopes) if name in lists else slopes[0]
        for name, slopes in terms.items()
    }
