"""The default engine: the pricing equation, by finite differences."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpupricer.arrays import Flags, Floats
from gpupricer.engines.engine import Engine
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.pde import workload
from gpupricer.engines.pde.chunking import price_in_chunks
from gpupricer.engines.request import PricingRequest
from gpupricer.pricing_inputs.inputs import PricingInputs


@dataclass(kw_only=True)
class Fast(Engine):
    name: str = "fast"

    help = "the solver, refined until it meets the tolerance"
    why_inexact = "refining the grid stopped at its ceiling on time and memory"
    shares_solves = True

    def remark(self, inputs: PricingInputs, is_inexact: Flags) -> tuple[Flags, str]:
        return is_inexact & inputs.law.is_levy, (
            "Levy laws are hardest over a short time with no sigma, or with a very heavy tail."
        )

    def price(self, request: PricingRequest) -> PriceEstimates:
        return price_in_chunks([request])[0]

    def price_all(self, requests: Sequence[PricingRequest]) -> list[PriceEstimates]:
        return price_in_chunks(requests)

    def expected_seconds(self, request: PricingRequest) -> Floats:
        return workload.expected_seconds(request)

    def seconds_for_a_gpu(self, inputs: PricingInputs, tolerance: float) -> Floats:
        return workload.seconds_for_a_gpu(inputs, tolerance)
