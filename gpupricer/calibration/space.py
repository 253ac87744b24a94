"""The jump parameters that a fit moves, as the coordinates that it moves them in.

A rate or an intensity acts by its ratios, so its coordinate is the logarithm of its distance from
its pole. Each coordinate is then scaled so that the parameter's usual range is 0 to 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.book.columns import jump_columns_of
from gpupricer.calibration.choices import Choices
from gpupricer.column import Column, Kind, Search
from gpupricer.errors import InputError
from gpupricer.european.lewis import Jumps
from gpupricer.models.law import Law
from gpupricer.models.levy.law import POLES, TAILS

Values = Mapping[str, Floats]
"""By column, with a row for each law. A list column is a matrix."""

NEAREST_POLE = 1e-6
"""How near a parameter comes to a bound that it can't take, or whose logarithm it can't."""

UNDECLARED_REACH = 1e3
"""A column that declares no search is searched no further from zero."""

TAIL_MARGIN = 0.1
"""A Levy law's tail rates are kept so far from those at which it has no forward."""

FEASIBLE_TRIALS = 64
"""Points of the search, beside its corners, of which one at least must have a forward."""


@dataclass(frozen=True)
class Axis:
    """One number of a column."""

    column: Column
    term: int | None
    """Its place in a list."""
    search: Search

    @property
    def name(self) -> str:
        return self.column.name + ("" if self.term is None else f"[{self.term + 1}]")

    @property
    def _is_logarithmic(self) -> bool:
        return self.column.above or self.column.name == "jump_intensity"

    def _straightened(self, values: Floats | tuple[float, float]) -> Floats:
        values = np.asarray(values, np.float64)
        if self._is_logarithmic:
            return np.log(np.maximum(values - self.column.low, NEAREST_POLE))
        return values

    def coordinate(self, values: Floats | tuple[float, float]) -> Floats:
        first, last = self._straightened(self.search.usual)
        return np.asarray((self._straightened(values) - first) / (last - first))

    def value(self, coordinates: Floats) -> Floats:
        first, last = self._straightened(self.search.usual)
        straight = first + coordinates * (last - first)
        values = self.column.low + np.exp(straight) if self._is_logarithmic else straight
        return np.asarray(values.clip(*self.search.bounds))


class Space:
    def __init__(self, law: Law, choices: Choices) -> None:
        self.law, self.columns = law, jump_columns_of(law)
        names = [column.name for column in self.columns]
        self._fixed = {name: choices.fixed_values(name) for name in names if name in choices.fixed}
        lists = [column.name for column in self.columns if column.kind is Kind.NUMBERS]
        lengths = {len(self._fixed[name]) for name in lists if name in self._fixed}
        if len(lengths) > 1 and not set(lists) <= self._fixed.keys():
            raise InputError("Lists of different lengths are fixed, so all of them must be.")
        self._terms = lengths.pop() if lengths else choices.terms
        self.axes = [
            Axis(column, term, _search(column, choices))
            for column in self.columns
            if column.name not in self._fixed
            for term in (range(self._terms) if column.name in lists else [None])
        ]
        ends = [axis.coordinate(axis.search.bounds) for axis in self.axes]
        self.low, self.high = np.reshape(ends, (-1, 2)).T
        for axis in (self.axes[place] for place in (self.low >= self.high).nonzero()[0]):
            raise InputError(f"bounds.{axis.column.name} leave it no room. Widen them, or fix it.")
        self.moves_intensity = "jump_intensity" in (axis.name for axis in self.axes)
        """If so, it is the first axis."""
        self._refuse_what_is_normalised(choices)
        self._require_a_forward()

    def __len__(self) -> int:
        return len(self.axes)

    def _refuse_what_is_normalised(self, choices: Choices) -> None:
        raw = self._raw(self.starts(2, np.random.default_rng(0)))
        for name, values in self.law.normalised(raw).items():
            if name in (*choices.fixed, *choices.bounds) and not np.allclose(values, raw[name]):
                raise InputError(
                    f"{name} is tied to other parameters, as weights that sum to 1 are. So it "
                    "can't be bounded, and is fixed only together with them, at values that fit."
                )

    def _require_a_forward(self) -> None:
        if not self.law.is_levy:
            return
        corners = np.array([*product(*zip(self.low, self.high, strict=True))])
        trials = np.vstack([corners, self.starts(FEASIBLE_TRIALS, np.random.default_rng(0))])
        if self.violation(trials).min() > TAIL_MARGIN / 2:
            raise InputError(
                f"What is fixed and bounded leaves the model {self.law.name} no finite forward, "
                "or next to none. docs/levy.md has the conditions."
            )

    def _raw(self, points: Floats) -> Values:
        terms: dict[str, list[Floats]] = {}
        for axis, coordinates in zip(self.axes, points.T, strict=True):
            terms.setdefault(axis.column.name, []).append(axis.value(coordinates))
        matrices = {name: np.tile(row, (len(points), 1)) for name, row in self._fixed.items()}
        matrices |= {name: np.column_stack(columns) for name, columns in terms.items()}
        return {
            column.name: matrices[column.name][:, 0 if column.kind is Kind.NUMBER else slice(None)]
            for column in self.columns
        }

    def values(self, points: Floats) -> Values:
        """`points` has a row of coordinates for each law."""
        return self.law.normalised(self._raw(points))

    def points(self, values: Values) -> Floats:
        """The inverse of `values`."""
        own = ((axis, values[axis.column.name]) for axis in self.axes)
        return np.column_stack(
            [axis.coordinate(v if axis.term is None else v[:, axis.term]) for axis, v in own]
        )

    def fits(self, values: Values) -> bool:
        """Whether they have a number for each axis, and no more."""
        lists = (values[axis.column.name] for axis in self.axes if axis.term is not None)
        return all(matrix.shape[1] == self._terms for matrix in lists)

    def jumps(self, points: Floats) -> Jumps:
        values = self._raw(points)
        intensity = values.get("jump_intensity", np.full(len(points), float(self.law.is_levy)))
        parameters = self.law.parameters(values, len(points))
        if self.law.is_levy:
            parameters[:, TAILS] = np.maximum(parameters[:, TAILS], POLES + TAIL_MARGIN / 2)
        return Jumps(intensity, parameters, self.law)

    def violation(self, points: Floats) -> Floats:
        """How far each law's tail rates are inside TAIL_MARGIN, where no bound can hold them."""
        if not self.law.is_levy:
            return np.zeros(len(points))
        rates = self.law.parameters(self._raw(points), len(points))[:, TAILS]
        return np.asarray((POLES + TAIL_MARGIN - rates).clip(0).sum(axis=1))

    def neighbours(self, coordinates: Floats, step: float) -> tuple[Floats, Floats]:
        """The point and then one along each axis, and the steps. At an upper bound it is back."""
        steps = np.where(coordinates + step > self.high, -step, step)
        return np.vstack([coordinates, coordinates + np.diag(steps)]), steps

    def starts(self, count: int, random: np.random.Generator) -> Floats:
        """A Latin hypercube on the usual ranges, with each list's terms in rising order."""
        strata = random.permuted(np.tile(np.arange(count), (len(self), 1)), axis=1).T
        shares = (strata + random.random(strata.shape)) / count
        for place, axis in enumerate(self.axes):
            if axis.term is not None and axis.column.above:
                shares[:, place] = (axis.term + shares[:, place]) / self._terms
        # Bounds that leave out the usual range take its place.
        first, last = self.low.clip(0), self.high.clip(max=1)
        first, last = (
            np.where(first < last, *ends) for ends in ((first, self.low), (last, self.high))
        )
        return np.asarray(first + shares * (last - first))


def _search(column: Column, choices: Choices) -> Search:
    low = max(column.low + NEAREST_POLE * column.above, -UNDECLARED_REACH)
    whole = low, min(column.high, UNDECLARED_REACH)
    search = column.search or Search(whole, whole)
    if column.name in choices.bounds:
        return search._replace(bounds=choices.bounds_of(column.name))
    return search
