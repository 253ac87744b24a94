"""A pool of curves, which trades name by their numbers."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Pool, Ragged, distinct_rows, everywhere

SAME_DATE = 1e-7
"""In years: a time this far past a knot is at that knot."""


class Shape(IntEnum):
    LINEAR = 0
    """From zero at a knot at time zero, linear between knots, and then with the last slope."""
    TERM_SIGMA = 1
    """A linear total variance, from sigmas that each run from time zero."""
    FORWARD_SIGMA = 2
    """The same, from sigmas that each run from the knot before."""
    CONTRACTS = 3
    """A knot for each futures contract, at the last time that fixes on it. The value is that of
    the first knot at or after the time."""


@dataclass(frozen=True)
class Curves(Pool):
    """Functions of time. Beside each knot is what the market quoted there."""

    shapes: Ints
    times: Floats
    values: Floats
    dates: Floats
    """In years, as the times are. They differ for a contract that is left before it expires."""
    sigmas: Floats
    """NaN where there is none."""

    @classmethod
    def of(
        cls,
        layout: Ragged,
        shape: Shape,
        times: Floats,
        values: Floats,
        sigmas: Floats | None = None,
    ) -> "Curves":
        """All of one shape. Any but those of contracts get a first knot at time zero."""
        sigmas = np.nan * times if sigmas is None else sigmas
        if shape is not Shape.CONTRACTS:
            given, layout = np.arange(len(times)) + layout.owners + 1, Ragged(layout.counts + 1)
            columns = np.zeros((3, len(times) + len(layout.counts)))
            columns[2], columns[:, given] = np.nan, (times, values, sigmas)
            times, values, sigmas = columns
        return cls(layout, np.full(len(layout.counts), shape.value), times, values, times, sigmas)

    def __len__(self) -> int:
        return len(self.shapes)

    def of_knots(self, layout: Ragged, knots: Ints) -> "Curves":
        """New curves, each from some knots of an old one."""
        shapes = self.shapes[self.layout.owners[knots[layout.starts]]]
        columns = (self.times, self.values, self.dates, self.sigmas)
        return Curves(layout, shapes, *(column[knots] for column in columns))

    def copies(self, numbers: Ints) -> "Curves":
        return self.of_knots(*self.layout.select(numbers))

    def merged(self) -> tuple["Curves", Ints]:
        """One of each set of equal curves, and each old curve's number among those."""
        shapes, sigmas = self.shapes[self.layout.owners], np.nan_to_num(self.sigmas, nan=np.inf)
        first, same = distinct_rows(
            self.layout, shapes, self.times, self.values, self.dates, sigmas
        )
        return self.copies(first), same

    @cached_property
    def _keys(self) -> Floats:
        return self._key(self.layout.owners, self.times)

    @staticmethod
    def _key(curve: Ints, time: Floats) -> Floats:
        return np.minimum(time, 255.0) + (256 * curve).astype(np.float64)

    @cached_property
    def is_stepped(self) -> Flags:
        """For each curve, and then for NONE: whether it is of contracts."""
        return np.append(self.shapes == Shape.CONTRACTS.value, False)

    @cached_property
    def is_variance(self) -> Flags:
        """Likewise, whether it is a total variance that was made from sigmas."""
        is_term = self.shapes == Shape.TERM_SIGMA.value
        return np.append(is_term | (self.shapes == Shape.FORWARD_SIGMA.value), False)

    @cached_property
    def _slopes(self) -> Floats:
        """Up to each knot."""
        sloped = (self.layout.positions > 0) & ~self.is_stepped[self.layout.owners]
        spans = np.where(sloped, np.diff(self.times, prepend=0.0), np.inf)
        return np.diff(self.values, prepend=0.0) / spans

    @cached_property
    def _places(self) -> Floats:
        return np.arange(len(self.times), dtype=np.float64)

    @cached_property
    def _ends(self) -> tuple[Ints, Ints]:
        """The first and the last knot that `knots` may give for each curve."""
        return self.layout.starts + ~self.is_stepped[:-1], self.layout.ends - 1

    def knots(self, curve: Ints, time: Floats) -> Ints:
        """For each time, its contract or the end of its linear piece. There must be a curve."""
        if not len(curve):
            return curve
        # Unlike `searchsorted`, this starts each search where the last one ended.
        place = np.interp(self._key(curve, time - SAME_DATE), self._keys, self._places)
        first, last = self._ends
        knot = np.ceil(np.fmax(place, 0)).astype(np.int64)
        return np.minimum(np.maximum(knot, first.take(curve)), last.take(curve))

    def at(self, curve: Ints, time: Floats) -> Floats:
        """Each curve's value at the time beside it, and zero where there is no curve."""
        result = np.zeros(len(curve))
        if not len(self.times):
            return result
        given = ((curve != NONE) & (time > 0)) | self.is_stepped.take(curve)
        rows = slice(None) if everywhere(given) else given
        time = time[rows]
        knot = self.knots(curve[rows], time)
        past_knot = time - self.times.take(knot)
        result[rows] = self.values.take(knot) + self._slopes.take(knot) * past_knot
        return result


NO_CURVES = Curves.of(Ragged(np.zeros(0)), Shape.LINEAR, np.zeros(0), np.zeros(0))
