"""Smiles as functions of the strike, which can be moved as their quotes would move them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpupricer.arrays import Floats, Ints, Pool
from gpupricer.european import black
from gpupricer.market.volatility.monotone import monotone_cubics
from gpupricer.market.volatility.smile_remarks import SAME_STRIKE

STENCIL = 4
"""A piece of a smile depends on so many knots: its own two, and one on each side."""


@dataclass(frozen=True)
class SmileCurves(Pool):
    """A list of knots for each smile, in order."""

    x: Floats
    """The logarithm of the strike, or of the moneyness."""
    volatility: Floats
    delta: Floats
    """NaN, unless the quote is by its delta. Its strike then moves with its volatility."""
    years: Floats

    @cached_property
    def _cubics(self) -> Floats:
        return monotone_cubics(self.layout, self.x, self.volatility)

    @cached_property
    def _keys(self) -> Floats:
        return self.layout.owners + 1j * self.x

    def copies(self, smiles: Ints) -> "SmileCurves":
        layout, knots = self.layout.select(smiles)
        columns = self.x, self.volatility, self.delta, self.years
        return SmileCurves(layout, *(column[knots] for column in columns))

    def at_volatilities(self, volatility: Floats) -> "SmileCurves":
        old, new = (
            black.k_of_delta(self.delta, one * np.sqrt(self.years))
            for one in (self.volatility, volatility)
        )
        x = self.x + np.nan_to_num(new - old)
        order = np.lexsort((x, self.layout.owners))
        return SmileCurves(self.layout, x[order], volatility[order], self.delta[order], self.years)

    def pieces(self, smile: Ints, x: Floats) -> Ints:
        """The place in its smile of the knot at or before each x. Before the first, it is -1."""
        return self._keys.searchsorted(smile + 1j * x, "right") - 1 - self.layout.starts[smile]

    def pieces_around(self, smile: Ints, x: Floats) -> list[Ints]:
        """Those just below and just above. They differ at a knot."""
        return [self.pieces(smile, x + side * SAME_STRIKE) for side in (-1, 1)]

    def on_pieces(self, smile: Ints, piece: Ints, x: Floats) -> tuple[Floats, Floats]:
        """Where each is read, and the volatility there. Beyond the quotes, that is at the nearest.

        A piece is carried on past its own ends, so the result is smooth in x and in the knots.
        """
        knot = self.layout.starts[smile] + piece.clip(0)
        is_beyond = (piece < 0) | (knot == self.layout.ends[smile] - 1)
        x = np.where(is_beyond, self.x[knot], x)
        volatility, past = np.zeros(len(x)), x - self.x[knot]
        for coefficient in self._cubics[knot].T:
            volatility = volatility * past + coefficient
        return x, volatility
