"""Each trade's profit under each scenario, by pricing it again in the moved market."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from gpupricer.arrays import Flags
from gpupricer.cells import Cells, Rows, literal
from gpupricer.market.shifts.shifts import Shifts
from gpupricer.measures.measure import Measure, Output, Priced, RiskInputs, Switches
from gpupricer.measures.results import Results
from gpupricer.measures.valuer import Variant
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.contracts import first_with_sigma, has_one_factor
from gpupricer.pricing_inputs.groups import Group
from gpupricer.pricing_inputs.inputs import PricingInputs

if TYPE_CHECKING:
    from gpupricer.market.loaders.scenarios import Scenarios

ROUNDING = 1e-12
"""A shift that takes a sigma or an intensity to zero may leave it this far below."""


@dataclass(frozen=True)
class Scenario(Variant):
    """It has only the trades that it leaves a market and a model, or that need none."""

    name: str
    faults: Mapping[str, Flags]
    """For the trades of the group: what the scenario does to those that it lacks,"""
    is_levelled: Flags
    """and whether it makes their variance fall, net of the jumps."""


class ScenarioProfits(Measure[Scenario]):
    def __init__(self, scenarios: "Scenarios") -> None:
        self._scenarios = scenarios

    @classmethod
    def requested(cls, switches: Switches, risk: RiskInputs) -> Self | None:
        return cls(risk.scenarios) if risk.scenarios else None

    def solves(self) -> int:
        return len(self._scenarios.names)

    def outputs(self) -> list[Output]:
        return [Output(f"pnl_{name}", is_for_position=True) for name in self._scenarios.names]

    def variants(self, group: Group, cells: Cells) -> list[Scenario]:
        named = dict(self._scenarios.shifts(cells, group.rows))
        if group.trades.model.law.is_levy:
            _warn_of_no_diffusion(group, cells, named.values())
        return [_scenario(group.trades, name, shifts) for name, shifts in named.items()]

    def compute(self, priced: Priced[Scenario], results: Results) -> None:
        for scenario, estimates in priced.variants:
            name, every = literal(scenario.name), np.arange(len(priced.base))
            rows = every if scenario.rows is None else scenario.rows
            price, (is_priced, is_met) = every * np.nan, np.zeros((2, len(every)), np.bool_)
            price[rows], is_priced[rows] = estimates.price, True
            is_met[rows] = priced.valuer.meets(estimates, scenario.inputs.spot)
            results[f"pnl_{scenario.name}"] = price - priced.base.price
            for fault, flags in scenario.faults.items():
                results.mark_inexact(flags, f"No pnl_{name}: the scenario {fault}.")
            results.mark_inexact(
                scenario.is_levelled & is_priced,
                f"Under the scenario {name}, the quoted variance falls, net of the jumps.",
            )
            results.mark_inexact(
                ~is_met & ~results.is_inexact(),
                f"The price under the scenario {name} misses the tolerance.",
            )


def _warn_of_no_diffusion(group: Group, cells: Cells, scenarios: Collection[Shifts]) -> None:
    """The variances add, so a few points beside the law's own volatility are next to nothing."""
    inputs = group.trades.inputs
    if inputs.are_swaps:
        return
    is_shifted = np.any([one.sigma != 0 for one in scenarios], axis=0)
    is_shifted |= (
        np.any([one.volatility != 0 for one in scenarios], axis=0) & ~group.trades.is_quoted()
    )
    variance = inputs.variance(np.arange(len(inputs)), inputs.last_price())
    Rows(cells, group.rows).warn(
        is_shifted & (variance == 0) & (inputs.last_price() > 0),
        "sigma_shift moves only the diffusion, and the model {model} has none here. It leaves the "
        "law's own volatility as it is, so it moves the price little or not at all.",
    )


def _scenario(trades: Trades, name: str, shifts: Shifts) -> Scenario:
    new, none = trades.new_sigmas(shifts), np.zeros(len(trades), np.bool_)
    is_open, is_levelled = ~trades.inputs.is_fixed(), new.is_levelled if new else none
    faults = {"takes a price that it reads to 0 or below": _loses_a_price(trades, shifts)}
    whole = Scenario(*trades.reread(shifts, new), name, {}, is_levelled)
    if not (inputs := whole.inputs).are_swaps:
        intensity = trades.model.intensity + shifts.jump_intensity * inputs.law.has_intensity
        is_by_point = new or shifts.is_dated("sigma", "volatility")
        faults |= {
            "leaves quotes that it reads too low for the jumps, or with a falling variance": (
                new.is_lost if new else none
            ),
            "sets the floating strike against contracts that differ in sigma": (
                ~has_one_factor(inputs) if is_by_point else none
            ),
            "makes sigma or jump_intensity negative": (
                ~(intensity > -ROUNDING) | ~_has_sound_sigmas(inputs)
            ),
        }
    is_lost = none
    for fault, flags in faults.items():  # A trade is told only its first.
        faults[fault] = flags & is_open & ~is_lost
        is_lost = is_lost | faults[fault]
    if not is_lost.any():
        return whole
    rows = (~is_lost).nonzero()[0]
    some = whole.trades.take(rows), whole.shifts.take(rows)
    return Scenario(*some, name, faults, is_levelled, rows=rows)


def _loses_a_price(trades: Trades, shifts: Shifts) -> Flags:
    """The spot, or a forward between its first price and its last."""
    if not shifts.moves("price"):
        return np.zeros(len(trades), np.bool_)
    inputs, every = trades.inputs, np.arange(len(trades))
    is_lost = (shifts.prices(every, np.zeros(len(trades)), inputs.spot) <= 0) & ~inputs.is_futures()
    layout, knots = inputs.forwards_read()
    trade, curves = layout.owners, inputs.curves
    forwards = inputs.spot[trade] * np.exp(curves.values[knots])
    return is_lost | layout.any(shifts.prices(trade, curves.dates[knots], forwards) <= 0)


def _has_sound_sigmas(inputs: PricingInputs) -> Flags:
    """None that a trade reads is negative, and its variance does not fall before it expires."""
    curves, layout = inputs.curves, inputs.curves.layout
    is_negative = curves.sigmas < -ROUNDING
    contract = first_with_sigma(inputs, lambda sigma: sigma < -ROUNDING)
    falls = curves.values - layout.previous(curves.values) < -ROUNDING
    first = layout.first(is_negative | falls)[inputs.variance_curve]
    sound_until = np.append(layout.previous(curves.times), np.inf)[first]
    return (inputs.sigma > -ROUNDING) & np.isnan(contract) & (inputs.maturity <= sound_until)
