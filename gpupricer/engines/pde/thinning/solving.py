"""Many fixings, priced from the averages of `proxy_schedules.py` where those are close enough."""

import numpy as np

from gpupricer.arrays import Flags, Ints, anywhere, in_use
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.pde.averages import Trade, some_of, split, true_averages
from gpupricer.engines.pde.sizes import chunks
from gpupricer.engines.pde.solving import solve
from gpupricer.engines.pde.thinning.choosing import KINDS, Choice, choose
from gpupricer.engines.pde.thinning.proxy_schedules import proxy_averages
from gpupricer.engines.pde.thinning.smoothing import smooth
from gpupricer.engines.request import PricingRequest
from gpupricer.loops import Records
from gpupricer.pricing_inputs.inputs import PricingInputs

FEWEST_FIXINGS = 14
"""With fewer, a proxy costs about what the true schedule does."""

COARSE_SHARE = 0.2
"""Of what is left to the grids, for the coarse schedule's. Its errors are scaled down with it."""


def solve_thinned(request: PricingRequest, memory: int) -> PriceEstimates:
    """The `memory` need only hold the trades once they are thinned."""
    rows = is_thinnable(request.inputs).nonzero()[0]
    if not len(rows):
        return _solve_in_full(request)
    thin, found = _solve_proxies(request.take(rows) if len(rows) < len(request) else request)
    if len(thin) == len(request):
        return found
    estimates = PriceEstimates.unknown(len(request))
    estimates.put(rows[thin], found)
    full = np.delete(np.arange(len(request)), rows[thin])
    rest = request.take(full)
    for part in chunks(rest, False, memory):
        estimates.put(full[part], _solve_in_full(rest.take(part)))
    return estimates


def is_thinnable(inputs: PricingInputs) -> Flags:
    """The proxy ends after the last fixing, and so might after the date of a floating strike."""
    thinnable: Flags = (inputs.floating_strike == 0) & (inputs.future_weight > 0)
    return thinnable & (inputs.fixing_counts() >= FEWEST_FIXINGS)


def _solve_in_full(request: PricingRequest) -> PriceEstimates:
    trades, averages = split(request)
    return solve(trades, true_averages(averages), request)


def _solve_proxies(request: PricingRequest) -> tuple[Ints, PriceEstimates]:
    """The rows that a proxy serves, and their estimates."""
    compiled, (trades, averages) = request.backend.compiled, split(request)
    smoothing = smooth(averages, compiled)
    choices, proxies = choose(trades, averages, smoothing, compiled)
    if not len(thin := choices["is_thinned"].nonzero()[0]):
        return thin, PriceEstimates.unknown(0)
    trades, choices = some_of(trades, thin), choices.take(thin)

    def solve_by(some: Records[Trade], proxy: Ints, *, is_coarse: bool) -> PriceEstimates:
        used, some["average"] = in_use(proxy, len(proxies))
        lines = smoothing.smoothed, used // KINDS, proxies["zigzag"][used]
        return solve(some, proxy_averages(averages, *lines, is_coarse, compiled), request)

    allowed, blend = trades["allowed"].copy(), proxies["blend"][choices["proxy"]]
    left = allowed - choices["error"]
    trades["allowed"] = left * (1 - COARSE_SHARE * (blend > 0))
    found = solve_by(trades, choices["proxy"], is_coarse=False)
    if len(rows := blend.nonzero()[0]):
        share, blended = blend[rows], some_of(trades, rows)
        blended["allowed"] = COARSE_SHARE * left[rows] / share
        coarse = solve_by(blended, choices["proxy"][rows], is_coarse=True)
        for name, column in found.columns().items():
            column[rows] = (1 - share) * column[rows] + share * getattr(coarse, name)
    # Where the grid's edges took more than their usual share, the true schedule may still do.
    is_crowded = ((left < found.error) & (found.error <= allowed))[trades["base"]]
    _add_proxy_error(found, choices, trades["base"])
    return (thin[~is_crowded], found.take(~is_crowded)) if anywhere(is_crowded) else (thin, found)


def _add_proxy_error(estimates: PriceEstimates, choices: Records[Choice], base: Ints) -> None:
    """A variant's difference has only the change in it."""
    error = choices["error"]
    estimates.error[:] += error
    estimates.difference_error[:] += np.abs(error - error[base])
    np.maximum(estimates.gamma_error, choices["gamma_error"], out=estimates.gamma_error)
