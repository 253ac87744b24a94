"""The default engine: the pricing equation, by finite differences."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.backends.backend import MOST_CHUNK_BYTES
from gpupricer.engines.engine import Engine
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.pde import workload
from gpupricer.engines.pde.sizes import chunks
from gpupricer.engines.pde.thinning.solving import is_thinnable, solve_thinned
from gpupricer.engines.request import PricingRequest
from gpupricer.engines.swaps import price_swaps
from gpupricer.pricing_inputs.contracts import projected
from gpupricer.pricing_inputs.inputs import PricingInputs

TRADES_A_THREAD, MOST_THREADS = 128, 4
"""Chunks go through the engine side by side, so that one is prepared while another marches. More
would queue for the interpreter's lock, so further cores only share the marches."""

MANY_TRADES = 25_000
"""With fewer, chunks are prepared in turn. On 16 cores that was 10 to 20% quicker for 10,000,
and 10% slower for 60,000."""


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
        return self.price_all([request])[0]

    def price_all(self, requests: Sequence[PricingRequest]) -> list[PriceEstimates]:
        """In chunks that fit the memory of their one back end, whose threads they share."""
        if not requests:
            return []
        backend, total = requests[0].backend, sum(map(len, requests))
        at_once = max(min(backend.pool.size, MOST_THREADS, total // TRADES_A_THREAD), 1)
        memory = min(backend.memory // at_once, MOST_CHUNK_BYTES.get(backend.name, backend.memory))
        work = []
        for number, request in enumerate(requests):
            fewest = round(at_once * len(request) / max(total, 1))
            parts = chunks(request, is_thinnable(request.inputs), memory, fewest)
            work += [(number, rows) for rows in parts]
        estimates = [PriceEstimates.unknown(len(request)) for request in requests]

        def solve_chunk(chunk: tuple[int, Ints]) -> None:
            number, rows = chunk
            request = requests[number]
            if len(rows) < len(request):
                request = request.take(rows)
            # Overflow and 0 / 0 in an extreme trade end as an error estimate that says so.
            with np.errstate(all="ignore"):
                if request.inputs.are_swaps:
                    found = price_swaps(request.inputs)
                else:
                    one_factor = replace(request, inputs=projected(request.inputs))
                    found = solve_thinned(one_factor, memory)
            estimates[number].put(rows, found)

        backend.pool.each(solve_chunk, work, min(at_once, len(work)), in_turn=total < MANY_TRADES)
        return estimates

    def expected_seconds(self, request: PricingRequest) -> Floats:
        return workload.expected_seconds(request)

    def seconds_for_a_gpu(self, inputs: PricingInputs, tolerance: float) -> Floats:
        return workload.seconds_for_a_gpu(inputs, tolerance)
