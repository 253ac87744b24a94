"""The one way in which a market and a model are moved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gpupricer.arrays import (
    NONE,
    Complexes,
    Flags,
    Floats,
    Index,
    Ints,
    Ragged,
    Table,
    take_each,
)
from gpupricer.market.curves import SAME_DATE
from gpupricer.models.model import Model

Amounts = Floats | float
"""One for each trade, or one for all."""


class PointShifts(NamedTuple):
    """Lists of amounts. A trade's has one for each knot of its curve."""

    number: Ints
    """Each trade's list, or NONE."""
    layout: Ragged
    amounts: Floats

    def of(self, rows: Ints) -> Floats:
        """The lists of these trades, one after another."""
        return self.amounts[self.layout.select(self.number[rows])[1]]


class DatedShifts(NamedTuple):
    """Lists of dates, at which some amounts take the place of those for whole curves."""

    number: Ints
    """Each trade's list, or NONE."""
    keys: Complexes
    """In order: the list, plus i times the years to the date."""
    amounts: Mapping[str, Floats]
    """By fields of `Shifts`. NaN leaves the whole curve's."""

    def at(self, name: str, rows: Ints, dates: Floats) -> Floats:
        number = self.number[rows]
        place = self.keys.searchsorted(number + 1j * (dates - SAME_DATE)).clip(
            max=len(self.keys) - 1
        )
        is_there = np.abs(self.keys[place] - (number + 1j * dates)) < SAME_DATE
        return np.where(is_there, self.amounts[name][place], np.nan)


@dataclass(frozen=True, kw_only=True)
class Shifts(Table):
    """A ratio multiplies, and the others are added. Past fixings never move.

    They know no quotes: `Trades.reread` first gives a trade any new sigmas from those.
    """

    price_ratio: Amounts = 1.0
    price: Amounts = 0.0
    """Both are for the spot and every forward."""
    volatility_ratio: Amounts = 1.0
    volatility: Amounts = 0.0
    """Both are for the quotes, and for any sigma that is not from quotes."""
    sigma: Amounts = 0.0
    """For the flat sigma, or for each point of its curve."""
    rate: Amounts = 0.0
    dividend_yield: Amounts = 0.0
    """Neither moves a quoted forward."""
    log_forwards: PointShifts | None = None
    """On the growth curve. Off futures its first knot is the spot."""
    sigmas: PointShifts | None = None
    """On the curve of `Market.sigma_curves`."""
    dated: DatedShifts | None = None
    jump_intensity: Amounts = 0.0
    """It stops at zero."""
    jump_levels: Mapping[str, Floats] = field(default_factory=dict)
    """As `Model.levels`."""
    years: float = 0.0
    """The time that passes, up to a day, in which the prices hold still."""

    def take(self, rows: Index) -> Self:
        points = {
            name: one._replace(number=one.number[rows])
            for name, one in vars(self).items()
            if isinstance(one, PointShifts | DatedShifts)
        }
        changes: dict[str, Any] = {"jump_levels": take_each(self.jump_levels, rows), **points}
        return replace(super().take(rows), **changes)

    def moves(self, *names: str) -> bool:
        """Whether any of these fields does, on whole curves or at some date."""
        is_whole = any(np.any(getattr(self, name) != getattr(NO_SHIFTS, name)) for name in names)
        return is_whole or self.is_dated(*names)

    def is_dated(self, *names: str) -> bool:
        return self.dated is not None and not self.dated.amounts.keys().isdisjoint(names)

    def whole(self, name: str, rows: Ints) -> Floats:
        """A field's amounts for the whole curves of these trades."""
        amounts = getattr(self, name)
        return np.asarray(amounts[rows] if np.ndim(amounts) else np.full(len(rows), float(amounts)))

    def at(self, name: str, rows: Ints, dates: Floats) -> Floats:
        """The same, each at its own date."""
        if not self.dated or name not in self.dated.amounts:
            return self.whole(name, rows)
        own = self.dated.at(name, rows, dates)
        return np.where(np.isnan(own), self.whole(name, rows), own)

    def prices(self, rows: Ints, dates: Floats, prices: Floats) -> Floats:
        """These forwards, moved."""
        return prices * self.at("price_ratio", rows, dates) + self.at("price", rows, dates)

    def on_volatilities(self, rows: Ints, dates: Floats, sigmas: Floats) -> Floats:
        """What their moves of the volatilities add to these sigmas, which are not from quotes."""
        ratio, added = (self.at(name, rows, dates) for name in OF_QUOTES)
        return sigmas * (ratio - 1) + added

    def without_volatilities(self, concerned: Flags) -> Self:
        """For trades whose sigmas have taken those moves already."""
        dated = self.dated
        if dated and self.is_dated(*OF_QUOTES):  # Each list gets a twin that lacks them.
            count = int(dated.number.max(initial=dated.keys[-1].real)) + 1
            amounts = {
                name: np.append(own, np.nan * own if name in OF_QUOTES else own)
                for name, own in dated.amounts.items()
            }
            number = dated.number + count * (concerned & (dated.number != NONE))
            dated = DatedShifts(number, np.append(dated.keys, dated.keys + count), amounts)
        return replace(
            self,
            volatility_ratio=np.where(concerned, 1.0, self.volatility_ratio),
            volatility=np.where(concerned, 0.0, self.volatility),
            dated=dated,
        )

    def on_model(self, model: Model) -> Model:
        if not self.jump_levels and not np.any(self.jump_intensity):
            return model
        levels = {name: own + self.jump_levels.get(name, 0) for name, own in model.levels.items()}
        return Model.of(model.law, (model.intensity + self.jump_intensity).clip(0), levels)


NO_SHIFTS = Shifts()

OF_QUOTES = ("volatility_ratio", "volatility")
