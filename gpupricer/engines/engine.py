"""The protocol of an engine, which is what the key `method` chooses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.request import PricingRequest
from gpupricer.engines.swaps import price_swaps
from gpupricer.models.law import Law
from gpupricer.pricing_inputs.contracts import has_one_factor
from gpupricer.pricing_inputs.inputs import PricingInputs


@dataclass(kw_only=True)
class Engine(Protocol):
    """A dataclass, whose fields are the keys `method.*`."""

    name: str = ""
    help: ClassVar[str]
    why_inexact: ClassVar[str]
    """It ends the message of a row whose estimate is above the tolerance."""
    limits: ClassVar[str] = (
        "The floating strike is set against contracts that differ in contract_sigma, or that have "
        "a correlation_decay, and one factor can't stand for those. Use method=monte_carlo."
    )
    """The message of a trade that it does not support."""
    shares_solves: ClassVar[bool] = False
    """Whether it solves for all strikes at once, on grids that a bumped trade can borrow. That
    gives it derivatives, and makes large chunks pay."""

    def supports(self, inputs: PricingInputs) -> Flags:
        return has_one_factor(inputs)

    def why_not(self, law: Law) -> str:
        return self.limits

    def remark(self, inputs: PricingInputs, is_inexact: Flags) -> tuple[Flags, str]:
        """The trades whose message is to have a further sentence, and that sentence."""
        return np.zeros(len(inputs), np.bool_), ""

    def price(self, request: PricingRequest) -> PriceEstimates:
        """Prices and their estimated errors. No row may depend on another."""

    def price_all(self, requests: Sequence[PricingRequest]) -> list[PriceEstimates]:
        """Swaps have a closed form, and never reach `price`."""
        return [
            price_swaps(request.inputs) if request.inputs.are_swaps else self.price(request)
            for request in requests
        ]

    def expected_seconds(self, request: PricingRequest) -> Floats:
        """Roughly, for each trade. A long chunk is divided by it."""
        return np.zeros(len(request))

    def seconds_for_a_gpu(self, inputs: PricingInputs, tolerance: float) -> Floats:
        """Roughly, the work of one core on each trade that a GPU could take over."""
        return np.zeros(len(inputs))


def one_by_one(
    inputs: PricingInputs, price: Callable[[PricingInputs], tuple[float, float]]
) -> PriceEstimates:
    """From a function that gives a single trade's price and its estimated error."""
    estimates = PriceEstimates.unknown(len(inputs))
    for row in range(len(inputs)):
        estimates.price[row], estimates.error[row] = price(inputs.take(slice(row, row + 1)))
    return estimates
