"""Each trade's profit under each scenario, by pricing it again in the moved market."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats
from gpupricer.book.checking import Group
from gpupricer.cells import Cells, literal
from gpupricer.measures import point_moves
from gpupricer.measures.measure import Measure, Output, Priced, Variant
from gpupricer.measures.results import Results
from gpupricer.pricing_inputs.contracts import first_flagged, has_one_factor
from gpupricer.pricing_inputs.inputs import PricingInputs

if TYPE_CHECKING:
    from gpupricer.market.data import MarketData
    from gpupricer.market.shifts.dated_rows import PointShifts
    from gpupricer.market.shifts.scenarios import Scenarios


@dataclass(frozen=True)
class Shifted(Variant):
    scenario: str
    is_sound: Flags
    """Whether the scenario leaves each trade the model that it needs."""
    has_one_factor: Flags


class ScenarioProfits(Measure[Shifted]):
    def __init__(self, scenarios: "Scenarios") -> None:
        self._scenarios = scenarios

    @classmethod
    def requested(cls, switches: Collection[str], market: "MarketData | None") -> Self | None:
        return cls(market.scenarios) if market and market.scenarios else None

    def solves(self) -> int:
        return len(self._scenarios.names)

    def outputs(self) -> list[Output]:
        return [Output(f"pnl_{name}", is_for_position=True) for name in self._scenarios.names]

    def variants(self, group: Group, cells: Cells) -> list[Shifted]:
        shifts = list(self._scenarios.shifts(cells, group.rows))
        if group.trades.law.is_levy:
            _warn_of_no_diffusion(group, cells, [moves for _, moves, _ in shifts])
        return [_shifted(group.trades, *scenario) for scenario in shifts]

    def compute(self, priced: Priced[Shifted], results: Results) -> None:
        for shifted, estimates in priced.variants:
            name, sound = shifted.scenario, shifted.is_sound
            results[f"pnl_{name}"] = np.where(sound, estimates.price - priced.base.price, np.nan)
            results.mark_inexact(
                ~sound & shifted.has_one_factor,
                f"No pnl_{literal(name)}: the scenario makes sigma or jump_intensity negative.",
            )
            results.mark_inexact(
                ~shifted.has_one_factor,
                f"No pnl_{literal(name)}: the scenario sets the floating strike against contracts "
                "that differ in sigma.",
            )
            met = estimates.error <= priced.request.tolerance * shifted.trades.spot
            results.mark_inexact(
                ~met & ~results.is_inexact(),
                f"The price under the scenario {literal(name)} misses the tolerance.",
            )


def _warn_of_no_diffusion(group: Group, cells: Cells, scenarios: list[Floats]) -> None:
    """The variances add, so a few points beside the law's own volatility are next to nothing."""
    trades = group.trades
    if trades.are_swaps:
        return
    is_shifted = np.any([sigma != 0 for _, sigma, *_ in scenarios], axis=0)
    variance = trades.variance(np.arange(len(trades)), trades.last_price())
    concerned = np.zeros(cells.count, np.bool_)
    concerned[group.rows] = is_shifted & (variance == 0) & (trades.last_price() > 0)
    cells.warn(
        concerned,
        "sigma_shift moves only the diffusion, and the model {model} has none here. It leaves the "
        "law's own volatility as it is, so it moves the price little or not at all.",
    )


def _shifted(
    trades: PricingInputs, scenario: str, shifts: Floats, points: "PointShifts"
) -> Shifted:
    spot, sigma, rate, intensity = shifts
    moved = replace(
        trades,
        spot=trades.spot * (1 + spot),
        sigma=trades.sigma + sigma,
        rate=trades.rate + rate,
        carry=trades.carry + rate * (1 - trades.quoted),
        intensity=trades.intensity + intensity * trades.law.has_intensity,
    )
    sound, has_one = _sigma_is_sound(moved), np.full(len(trades), True)
    if points.has("spot_shift"):
        moved = point_moves.with_forwards(moved, points, spot)
    if points.has("rate_shift"):
        moved = point_moves.with_rates(moved, points, rate)
    if points.has("sigma_shift"):
        moved, sound = point_moves.with_sigmas(moved, points, sigma, sound)
        has_one = has_one_factor(moved)
    sound &= (moved.intensity > -1e-12) & has_one
    moved = replace(moved, intensity=moved.intensity.clip(0))
    # An option that is left without a model is priced as it was, and that price is dropped.
    is_needed = ~trades.is_fixed() & (not trades.are_swaps)
    rows = (~sound & is_needed).nonzero()[0]
    moved = moved.with_rows(rows, replace(trades.take(rows), curves=moved.curves))
    return Shifted(moved, scenario, sound | ~is_needed, has_one)


def _sigma_is_sound(trades: PricingInputs) -> Flags:
    """Not negative, anywhere on a curve, or on any contract that the trade fixes on."""
    sound = trades.sigma > -1e-12
    is_suspect = ~sound & trades.by_contract & trades.has_several_factors()
    negative = first_flagged(trades, is_suspect, lambda contracts: contracts.sigma < -1e-12)
    sound |= is_suspect & np.isnan(negative)
    rows = (~sound & (trades.variance_curve != NONE)).nonzero()[0]
    curves = trades.curves
    layout, knots = curves.layout.select(trades.variance_curve[rows])
    time, shift = curves.times[knots], trades.sigma[rows][layout.owners]
    integral = curves.values[knots + layout.counts[layout.owners]] / 2 + shift * time
    variance = trades.variance(rows[layout.owners], time)
    falls = (integral - layout.previous(integral) < -1e-12) | (
        variance - layout.previous(variance) < -1e-12
    )
    sound[rows] = ~layout.any(falls)
    return sound
