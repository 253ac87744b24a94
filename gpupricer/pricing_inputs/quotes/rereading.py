"""The sigmas that the quotes would give some trades, had the market moved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from gpupricer.arrays import NONE, Flags, Ints, Ragged, Table, distinct_numbers
from gpupricer.market.market import Market
from gpupricer.market.shifts.shifts import OF_QUOTES, PointShifts, Shifts
from gpupricer.pricing_inputs.inputs import PricingInputs

if TYPE_CHECKING:  # It loads SciPy, which a run without quotes need not wait for.
    from gpupricer.pricing_inputs.quotes.readings import Readings

STICKY = ("strike", "delta")

STAND_IN = 0.1
"""Of today's sigma, where a move leaves none. That is 1% of its variance, and still solves well."""

_UNDER_STICKY_DELTA = ("price_ratio", "price", "rate", "dividend_yield", "jump_intensity")


class NewSigmas(NamedTuple):
    amounts: PointShifts
    is_read: Flags
    """For each amount: whether that sigma is from the quotes."""
    is_lost: Flags
    """For each trade: whether a run in that market would reject it,"""
    is_levelled: Flags
    """or would call it inexact."""


@dataclass(frozen=True)
class QuotedSigmas(Table):
    """For each trade, the readings that gave it its sigmas."""

    part: Ints
    """NONE if it has no sigma from quotes."""
    number: Ints
    """Its place among the trades of that part."""
    parts: tuple["Readings", ...]
    sticky: str = STICKY[0]

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        firsts = accumulate((len(one.parts) for one in parts), initial=0)
        renumbered = [
            replace(one, part=one.part + first * one.is_quoted())
            for one, first in zip(parts, firsts, strict=False)
        ]
        return replace(super().stack(renumbered), parts=sum((one.parts for one in parts), ()))

    def is_quoted(self) -> Flags:
        return np.asarray(self.part != NONE)

    def each(self) -> Iterator[tuple[Ints, "Readings"]]:
        """Some trades, and their readings."""
        for part in (part for part in distinct_numbers(self.part) if part != NONE):
            rows = (self.part == part).nonzero()[0]
            yield rows, self.parts[part].of_trades(self.number[rows])

    def are_moved_by(self, shifts: Shifts) -> bool:
        if shifts.moves(*OF_QUOTES):
            return True
        is_read_again = self.sticky == "delta"
        return is_read_again and (shifts.moves(*_UNDER_STICKY_DELTA) or bool(shifts.jump_levels))

    def under(
        self, shifts: Shifts, market: Market, inputs: PricingInputs, *, is_slight: bool
    ) -> NewSigmas:
        """`inputs` has the forwards and the jumps by which the smiles are to be read."""
        quoted, number = self.is_quoted().nonzero()[0], np.full(len(self), NONE)
        number[quoted] = np.arange(len(quoted))
        layout, knots = market.curves.layout.select(market.sigma_curves()[quoted])
        sigmas, dates = market.curves.sigmas[knots], market.curves.dates[knots]
        amounts = shifts.on_volatilities(quoted[layout.owners], dates, sigmas)
        is_lost, is_levelled = np.zeros((2, len(self)), np.bool_)
        is_read = np.zeros(len(knots), np.bool_)
        for rows, readings in self.each():
            found = self._again(readings, shifts.take(rows), inputs.take(rows), is_slight)
            read = _places(readings, layout, number[rows])
            is_read[read] = True
            kept = np.where(np.isnan(found.sigma), STAND_IN * readings.sigma, found.sigma)
            amounts[read] = readings.blended(readings.levelled(kept)) - sigmas[read]
            falls, was_levelled = (
                readings.falls,
                readings.layout.any(readings.falls(readings.sigma)),
            )
            is_lost[rows] = readings.layout.any(np.isnan(found.sigma) | falls(found.volatility))
            is_levelled[rows] = readings.layout.any(falls(found.sigma)) & ~was_levelled
        return NewSigmas(PointShifts(number, layout, amounts), is_read, is_lost, is_levelled)

    def _again(
        self, readings: "Readings", shifts: Shifts, inputs: PricingInputs, is_slight: bool
    ) -> "Readings":
        smiles, (layout, items) = readings.smiles, readings.windows()
        trade, contract = readings.trade[layout.owners], smiles.windows.contracts[items]
        forward = readings.forward
        if self.sticky == "delta":
            each = readings.window_forwards(inputs)
            forward = readings.mean(
                shifts.prices(trade, contract, each) if readings.on_futures else each
            )
            if not readings.on_futures and shifts.moves("price"):
                readings = _beside_the_markets_spot(readings, shifts, inputs)
        # A history has its volatilities by contract, and a scenario by expiry.
        ratio = shifts.whole("volatility_ratio", readings.trade)
        if readings.on_futures and shifts.is_dated("volatility_ratio"):
            ratio = readings.mean(shifts.at("volatility_ratio", trade, contract))
        added = shifts.at("volatility", readings.trade, smiles.years[readings.smile])
        moved = readings.moved_smiles(ratio, added)
        return readings.again(inputs, forward, moved, is_slight=is_slight)


def _beside_the_markets_spot(
    readings: "Readings", shifts: Shifts, moved: PricingInputs
) -> "Readings":
    """If a trade has a spot of its own, an amount is another share of the quotes' forward."""
    of_quotes = readings.mean(readings.smiles.windows.forwards[readings.windows()[1]])
    share = (shifts.price / moved.spot * (moved.quoted == 0))[readings.trade]
    further = 1 + share * np.nan_to_num(readings.forward / of_quotes - 1)
    return replace(readings, forward=readings.forward / further)


def _places(readings: "Readings", curves: Ragged, curve: Ints) -> Ints:
    """Of their points, among the knots of the trades' curves."""
    return (curves.starts[curve[readings.trade]] + readings.point)[readings.points.starts]
