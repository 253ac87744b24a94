"""What a back end is given. `backend.py` says what it must do with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from math import comb, factorial
from typing import Protocol, TypeVar

import numpy as np

from gpupricer.arrays import Floats, Index, Ints, Ragged, Table
from gpupricer.backends.namespace import DeviceArray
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


@dataclass(frozen=True)
class Stages(Table):
    """The segments of a batch in marching order, as stretches of equal steps.

    After the share f of a stage, the mass passed is
    `passed + distributed * f * exprel(-decay * f)`.
    Where `continuous` is 0, that mass arrives at the starts of the stage's periods.
    """

    length: Floats
    variance: Floats
    point: Floats
    """The mass at the start of the stage."""
    passed: Floats
    """The mass up to and including that one."""
    distributed: Floats
    decay: Floats
    continuous: Ints
    periods: Ints
    steps: Ints
    """In each period, on level 1."""
    extra_steps: Ints
    """If any, the first step is taken as one more than so many implicit ones: Rannacher's start."""
    layout: Ragged

    def step_counts(self, level: int) -> Ints:
        return self.periods * self.steps * level + self.extra_steps

    def fixing_counts(self) -> Floats:
        """For each problem."""
        return self.layout.sum((1 - self.continuous) * self.periods)

    def offset_counts(self, level: int) -> Floats:
        """How many places each problem's grid takes, if it moves. Each needs its own matrix."""
        return self.fixing_counts() + self.layout.sum(self.continuous * self.step_counts(level))


STAGE_COLUMNS = (
    *("length", "variance", "point", "passed", "distributed", "decay"),
    *("continuous", "periods", "steps", "extra_steps"),
)
"""In the order in which the compiled kernels take them."""


@dataclass(frozen=True)
class Batch(Table):
    """Problems of one form. Node j of level L is at `(j / L - centre) * spacing` on the axis."""

    width: Floats
    spacing: Floats
    centre: Ints
    drift: Floats
    growth: Floats
    floating: Floats
    intensity: Floats
    negligible: Floats
    """A back end may drop the entries of P - xi, on the bends of u, that are smaller."""
    artificial_diffusion: Floats
    """Where mass flows, this times `k * cell^2 * u'' / 2` is added. Under central differences a
    kink that is narrower than a cell sheds a sawtooth, which this damps. Extrapolation takes it
    out."""
    operator: Ints
    """Problems with the same number have the same P - xi throughout: one law, on one grid."""
    coefficients: Floats
    stages: Stages
    law: Law
    form: Form
    single_from: float
    """From this level on, a back end may hold those entries in single precision."""

    def take(self, rows: Index) -> "Batch":
        layout, items = self.stages.layout.select(rows)
        return replace(super().take(rows), stages=replace(self.stages.take(items), layout=layout))

    def step_counts(self, level: int) -> Ints:
        return self.stages.layout.sum(self.stages.step_counts(level)).astype(np.int64)

    def result_blocks(self, levels: Sequence[int]) -> Ragged:
        """Where a kernel writes each level's values, in one flat array."""
        return Ragged(len(self) * (BASE_CELLS * np.array(levels) + 1))

    def split_results(self, results: Floats, blocks: Ragged) -> list[Floats]:
        return [block.reshape(len(self), -1) for block in np.split(results, blocks.starts[1:])]
