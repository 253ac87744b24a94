"""The engine's front door: it cuts trades into chunks that fit the back end's memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Ints
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.pde.sizes import chunks
from gpupricer.engines.pde.thinning.solving import among, is_thinnable, solve_thinned
from gpupricer.engines.request import PricingRequest
from gpupricer.engines.swaps import price_swaps
from gpupricer.pricing_inputs.contracts import projected
from gpupricer.pricing_inputs.inputs import PricingInputs

TRADES_A_THREAD, MOST_THREADS = 128, 4
"""Chunks go through the engine side by side, so that one is prepared while another marches. More
would queue for the interpreter's lock, so further cores only share the marches."""


class TradeSet(NamedTuple):
    """Trades with one family of laws. Each takes the grids of its `base`, which takes its own."""

    inputs: PricingInputs
    base: Ints | None = None


def price(
    inputs: PricingInputs, request: PricingRequest, base: Ints | None = None
) -> PriceEstimates:
    return price_sets([TradeSet(inputs, base)], request)[0]


def price_sets(sets: Sequence[TradeSet], request: PricingRequest) -> list[PriceEstimates]:
    """Price each set. Given together, they keep the threads busier than one by one."""
    pool, total = request.backend.pool, sum(len(trade_set.inputs) for trade_set in sets)
    at_once = max(min(pool.size, MOST_THREADS, total // TRADES_A_THREAD), 1)
    memory = request.backend.memory // at_once
    work = [
        (number, rows)
        for number, (inputs, base) in enumerate(sets)
        for rows in chunks(
            inputs,
            base,
            is_thinnable(inputs),
            memory,
            round(at_once * len(inputs) / max(total, 1)),
        )
    ]
    estimates = [PriceEstimates.unknown(len(trade_set.inputs)) for trade_set in sets]

    def solve_chunk(chunk: tuple[int, Ints]) -> None:
        number, rows = chunk
        inputs, base = sets[number]
        if len(rows) < len(inputs):
            inputs, base = inputs.take(rows), among(base, rows)
        # Overflow and 0 / 0 in an extreme trade end as an error estimate that says so.
        with np.errstate(all="ignore"):
            if inputs.are_swaps:
                found = price_swaps(inputs)
            else:
                found = solve_thinned(projected(inputs), request, base, memory)
        estimates[number].put(rows, found)

    pool.each(solve_chunk, work, min(at_once, len(work)))
    return estimates
