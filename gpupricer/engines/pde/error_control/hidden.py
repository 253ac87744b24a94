"""Errors that Richardson's table can't see until the grid resolves what causes them."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Floats, Table
from gpupricer.engines.pde.grid.placement import PlacedCalls


@dataclass(frozen=True)
class Hidden(Table):
    """A row for each problem or call, and a column for each cause."""

    errors: Floats
    """At the worst strike."""
    levels: Floats
    """The first on which each shows."""
    widths: Floats
    """Along the strikes, over which each swings."""
    distances: Floats
    """From the call's strike to where each arises."""

    @classmethod
    def of(cls, errors: Floats, levels: Floats, widths: Floats) -> "Hidden":
        return cls(errors, levels, widths, np.zeros_like(errors))

    @classmethod
    def none(cls, count: int) -> "Hidden":
        return cls(*np.zeros((4, count, 0)))

    def beside(self, *others: "Hidden") -> "Hidden":
        columns = (vars(one).values() for one in (self, *others))
        return Hidden(*map(np.hstack, zip(*columns, strict=True)))

    def seen_from(self, placed: PlacedCalls) -> "Hidden":
        """From the problems' errors around the kink, each call's in the units of u."""
        own, unit = self.take(placed.problem), placed.unit[:, None]
        distances = np.broadcast_to(placed.from_the_kink[:, None], own.errors.shape)
        return Hidden(own.errors / unit, own.levels, own.widths / unit, distances)

    def on(self, level: int, order: int = 0) -> Floats:
        """All that is still hidden there, in the value or in its derivative of this order."""
        if not order:
            return self._sum(level, self.errors)
        # Far from its cause an error swings no faster than u does.
        return self._sum(level, self.errors / np.maximum(self.widths, self.distances) ** order)

    def at_the_strike(self, level: int) -> Floats:
        """Roughly, where `on` has a margin that a price can afford and a slope can't."""
        return self._sum(level, self.errors * np.fmin(self.widths / self.distances, 1.0))

    def _sum(self, level: int, errors: Floats) -> Floats:
        return np.asarray(np.where(level < self.levels, errors, 0.0).sum(axis=1))
