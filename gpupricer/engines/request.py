"""What an engine is asked for."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpupricer.arrays import Flags, Floats, Index, Ints, Table, renumber
from gpupricer.backends.backend import Backend
from gpupricer.pricing_inputs.inputs import PricingInputs

LEAST_TOLERANCE = 1e-10
"""Rounding leaves no engine a tighter one."""


@dataclass(frozen=True)
class PricingRequest(Table):
    inputs: PricingInputs
    backend: Backend
    tolerance: float
    """As a fraction of spot."""
    wants_derivatives: Flags | bool = False
    """Whether a row's delta and gamma are wanted."""
    base: Ints | None = None
    """Each row's own number, or that of the row of which it is a slight variant. An engine that
    shares solves prices a variant as its difference from that base, on the same grids."""
    allowed_difference: Floats | float = np.nan
    """The error allowed in that difference, as a multiple of the tolerance."""

    def __len__(self) -> int:
        return len(self.inputs)

    def take(self, rows: Index) -> Self:
        """A variant whose base is left behind is priced by itself."""
        base = None if self.base is None else renumber(self.base, np.arange(len(self))[rows])
        return replace(super().take(rows), inputs=self.inputs.take(rows), base=base)

    def allowed(self) -> Floats:
        """The error of each price."""
        return self.tolerance * self.inputs.spot
