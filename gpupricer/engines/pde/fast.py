"""The default method, which is the engine."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpupricer.arrays import Flags, Floats
from gpupricer.engines.engine import Engine
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.pde import chunking, workload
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

    def price(self, inputs: PricingInputs, request: PricingRequest) -> PriceEstimates:
        return chunking.price(inputs, request)

    def price_all(
        self, sets: Sequence[chunking.TradeSet], request: PricingRequest
    ) -> list[PriceEstimates]:
        return chunking.price_sets(sets, request)

    def expected_seconds(self, inputs: PricingInputs, request: PricingRequest) -> Floats:
        return workload.expected_seconds(inputs, request)

    def seconds_for_a_gpu(self, inputs: PricingInputs, tolerance: float) -> Floats:
        return workload.seconds_for_a_gpu(inputs, tolerance)
