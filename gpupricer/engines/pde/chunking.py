"""The engine's front door: it cuts trades into chunks that fit the back end's memory."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpupricer.arrays import Ints
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.pde.sizes import chunks
from gpupricer.engines.pde.thinning.solving import is_thinnable, solve_thinned
from gpupricer.engines.request import PricingRequest
from gpupricer.engines.swaps import price_swaps
from gpupricer.pricing_inputs.contracts import projected

TRADES_A_THREAD, MOST_THREADS = 128, 4
"""Chunks go through the engine side by side, so that one is prepared while another marches. More
would queue for the interpreter's lock, so further cores only share the marches."""


def price_in_chunks(requests: Sequence[PricingRequest]) -> list[PriceEstimates]:
    """They have one back end. Given together, they keep its threads busier than one by one."""
    if not requests:
        return []
    backend, total = requests[0].backend, sum(map(len, requests))
    at_once = max(min(backend.pool.size, MOST_THREADS, total // TRADES_A_THREAD), 1)
    memory = backend.memory // at_once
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
                found = solve_thinned(replace(request, inputs=projected(request.inputs)), memory)
        estimates[number].put(rows, found)

    backend.pool.each(solve_chunk, work, min(at_once, len(work)))
    return estimates
