"""The reference method: a recursion over the fixings, with each period taken in Fourier space.

It shares the trades and the laws with the solver, and no reduction, grid or error control.
docs/fourier.md has the derivation.
"""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.engines.engine import Engine, one_by_one
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.request import PricingRequest
from gpupricer.pricing_inputs.contracts import projected

SECONDS_A_FIXING = 2e-3
"""Roughly, over all levels."""

CONTINUOUS_FIXINGS = 128
"""About how many a continuous average takes, over all its schedules."""


@dataclass(kw_only=True)
class Fourier(Engine):
    name: str = "fourier"

    help = "an independent reference, which is slow and good to eight digits"
    why_inexact = "method=fourier stopped refining, at its ceiling on time or at rounding"

    def price(self, request: PricingRequest) -> PriceEstimates:
        # SciPy's transforms are slow to import, and every run imports this file.
        from gpupricer.engines.fourier.limits import price

        return one_by_one(projected(request.inputs), lambda trade: price(trade, request.tolerance))

    def expected_seconds(self, request: PricingRequest) -> Floats:
        fixings = request.inputs.fixing_counts()
        return SECONDS_A_FIXING * np.where(fixings > 0, fixings, CONTINUOUS_FIXINGS)
