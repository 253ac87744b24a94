"""Where each call lies on its problem's grid."""

from functools import cached_property

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.backends.batch import BASE_CELLS, Batch, Form
from gpupricer.engines.pde.grid.frames import total_mass
from gpupricer.engines.pde.problems import Problems
from gpupricer.engines.pde.reduction import Calls


class PlacedCalls:
    """Calls on the problems of a batch. Each array has an entry for each call."""

    def __init__(self, problems: Problems, batch: Batch, calls: Calls, problem: Ints) -> None:
        self.problems, self.batch, self.calls, self.problem = problems, batch, calls, problem
        self.total = total_mass(batch.stages)[problem]
        """The mass that is passed by today."""
        if batch.form is Form.MOVING:
            unit, point = np.ones(len(calls)), calls.strike - self.total + batch.floating[problem]
        else:
            unit, point = self.total, calls.strike / self.total
        self.unit, self.point = unit, point
        """What u is in, and y."""
        self.place = self.place_of(point)

    def place_of(self, point: Floats) -> Floats:
        """In cells of level 1. It may be beyond the grid."""
        batch, problem = self.batch, self.problem
        axis = batch.form.axis(np, batch.width[problem], point)
        return np.asarray(axis / batch.spacing[problem] + batch.centre[problem])

    def inside(self) -> Floats:
        return np.fmin(np.fmax(self.place, 0), BASE_CELLS)

    def is_inside(self) -> Flags:
        return (self.place >= 0) & (self.place <= BASE_CELLS)

    @cached_property
    def from_the_kink(self) -> Floats:
        """In y. Any grid but a signed one is centred on it."""
        centre = self.batch.form.points(np, np.zeros(1), np.zeros(1))
        return np.asarray(np.abs(self.point - centre) * (self.batch.form is not Form.SIGNED))
