"""What a back end is given. `backend.py` says what it must do with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import accumulate, pairwise
from math import comb, factorial
from typing import Protocol, TypeVar

import numpy as np

from gpupricer.arrays import Floats, Ints, Ragged, anywhere
from gpupricer.backends.namespace import DeviceArray
from gpupricer.loops import Record, Records
from gpupricer.models.law import Law

BASE_CELLS = 16
"""Cells on level 1. Level L divides each cell, and each step in time, into L."""

STENCIL = 8
"""Points of the interpolation along the even axis. The point sought is in the middle cell."""

GHOSTS = STENCIL // 2
"""Nodes added beyond each edge to keep the stencil centred: a one-sided one can blow up."""

BARYCENTRIC = tuple(float((-1) ** i * comb(STENCIL - 1, i)) for i in range(STENCIL))
"""The weights of Lagrange's formula on even points."""

LAGRANGE_SCALE = -1 / factorial(STENCIL - 1)
"""It turns them into the reciprocals of that formula's denominators."""

SIGNED_SCALE = 0.1
"""Within this of zero a signed grid is even, and beyond it logarithmic."""

_Array = TypeVar("_Array", Floats, DeviceArray)


class _GridFunctions(Protocol[_Array]):
    """NumPy for the engine's arrays, or a `Namespace` for a device's."""

    def arcsinh(self, x: _Array, /) -> _Array: ...
    def exp(self, x: _Array, /) -> _Array: ...
    def log(self, x: _Array, /) -> _Array: ...
    def maximum(self, x: _Array, y: float, /) -> _Array: ...
    def minimum(self, x: _Array, y: float, /) -> _Array: ...
    def sinh(self, x: _Array, /) -> _Array: ...


class Form(IntEnum):
    """How the nodes y depend on an offset. The payoff is max(value - y, 0)."""

    POSITIVE = 1
    """One strike: the offset is log y."""
    MOVING = 0
    """Two strikes: the offset is y, on a grid that moves with the kink."""
    SIGNED = -1
    """Two strikes and a wide dispersion: y is SIGNED_SCALE * sinh(offset), on a grid that stays."""

    def points(self, xp: _GridFunctions[_Array], width: _Array, axis: _Array) -> _Array:
        """The values of y at these places on the grid's even axis."""
        offset = width * xp.sinh(axis)
        if self is Form.MOVING:
            return offset
        # The limit only keeps ghost nodes finite: the grid's own edges are well inside it.
        offset = xp.maximum(xp.minimum(offset, 300.0), -300.0)
        return xp.exp(offset) if self is Form.POSITIVE else SIGNED_SCALE * xp.sinh(offset)

    def axis(self, xp: _GridFunctions[_Array], width: _Array, points: _Array) -> _Array:
        """The inverse of `points`."""
        if self is not Form.MOVING:
            points = xp.log(points) if self is Form.POSITIVE else xp.arcsinh(points / SIGNED_SCALE)
        return xp.arcsinh(points / width)


class Stage(Record):
    """A stretch of equal steps.

    After the share f of it, the mass passed is `passed + distributed * f * exprel(-decay * f)`.
    Where `continuous` is 0, that mass arrives at the starts of its periods.
    """

    length: float
    variance: float
    point: float
    """The mass at its start."""
    passed: float
    """The mass up to and including that one."""
    distributed: float
    decay: float
    continuous: int
    periods: int
    steps: int
    """In each period, on level 1."""
    extra_steps: int
    """If any, the first step is taken as one more than so many implicit ones: Rannacher's start."""

    exposure: float
    """The mean square of the mass still to come less the floating strike. Only planning reads this
    field and the two below."""
    is_waiting: bool
    """Whether it is the wait from today to the first of several masses."""
    for_jumps: float
    """The steps that the jumps need, a year."""


STAGE_COLUMNS = Stage.fields[: Stage.fields.index("exposure")]


class Plan(Record):
    """How a problem is marched. On the axis, node j of level L is `(j / L - centre) * spacing`."""

    form: int
    first: int
    end: int
    """Of its stages, in marching order."""
    total: float
    """The mass that they pass."""
    width: float
    spacing: float
    centre: int
    drift: float
    growth: float
    floating: float
    intensity: float
    negligible: float
    """A back end may leave errors this small in the entries of P - xi, on the bends of u."""
    artificial_diffusion: float
    """Where mass flows, this times `k * cell^2 * u'' / 2` is added. Under central differences a
    kink that is narrower than a cell sheds a sawtooth, which this damps. Extrapolation takes it
    out."""
    operator: int
    """Problems with the same number have the same P - xi throughout: one law, on one grid."""


@dataclass(frozen=True)
class Batch:
    """Problems of one form. The stages of each follow those of the one before."""

    plans: Records[Plan]
    stages: Records[Stage]
    coefficients: Floats
    law: Law
    form: Form

    def __len__(self) -> int:
        return len(self.plans)

    @cached_property
    def layout(self) -> Ragged:
        """Of the stages."""
        return Ragged(self.plans["end"] - self.plans["first"])

    def take(self, rows: Ints) -> "Batch":
        plans = self.plans.take(rows)
        layout = Ragged(plans["end"] - plans["first"])
        stages = self.stages.take(layout.items_from(plans["first"]))
        plans["first"], plans["end"] = layout.starts, layout.ends
        return Batch(plans, stages, self.coefficients.take(rows, 0), self.law, self.form)

    def has_jumps(self) -> bool:
        return anywhere(self.plans["intensity"])

    def stage_steps(self, level: int) -> Ints:
        stages = self.stages
        return np.asarray(stages["periods"] * stages["steps"] * level + stages["extra_steps"])

    def step_counts(self, level: int) -> Ints:
        """For each problem, as are the next two."""
        return self.layout.sum(self.stage_steps(level)).astype(np.int64)

    def fixing_counts(self) -> Floats:
        return self.layout.sum((1 - self.stages["continuous"]) * self.stages["periods"])

    def offset_counts(self, level: int) -> Floats:
        """How many places the grid takes, if it moves. Each needs its own matrix."""
        flowing = self.stages["continuous"] * self.stage_steps(level)
        return self.fixing_counts() + self.layout.sum(flowing)

    def result_bounds(self, levels: Sequence[int]) -> list[int]:
        """Between which a kernel writes each level's values, in one flat array."""
        return [*accumulate((len(self) * (BASE_CELLS * level + 1) for level in levels), initial=0)]

    def split_results(self, results: Floats, bounds: list[int]) -> list[Floats]:
        return [results[start:end].reshape(len(self), -1) for start, end in pairwise(bounds)]
