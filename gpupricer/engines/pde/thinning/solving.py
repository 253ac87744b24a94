"""Many fixings, priced from the averages of `proxy_schedules.py` where those are close enough."""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Table
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.pde.error_control import bounds, guards
from gpupricer.engines.pde.error_control.thinned import Forces
from gpupricer.engines.pde.sizes import chunks
from gpupricer.engines.pde.solving import solve
from gpupricer.engines.pde.thinning.moment_matching import COARSE_STAIRS, coarse_skew
from gpupricer.engines.pde.thinning.proxy_schedules import Smoothed
from gpupricer.engines.pde.thinning.smoothing import smooth
from gpupricer.engines.request import PricingRequest
from gpupricer.pricing_inputs.inputs import PricingInputs

MOST_SHARE, EVEN_COST = 0.9, 8
"""Of the tolerance, the proxy's error may take 1 - EVEN_COST / fixings, up to this. The less it
leaves the grid, the more that costs, but the dearer is the true schedule too."""

SHARE_A_WIDTH = 17.0
"""That error can swing across the diffusion's deviation, and must not spoil delta and gamma."""

FEWEST_FIXINGS, FEWEST_BLENDED = 14, 3 * COARSE_STAIRS
"""With fewer, a proxy or a blend's two solves cost about what the true schedule does."""

COARSE_SHARE = 0.2
"""Of what is left to the grids, for the coarse schedule's. Its errors are scaled down with it."""


@dataclass(frozen=True)
class _Choices(Table):
    """How each trade is thinned. A variant goes with its base, if that is sound."""

    is_thinned: Flags
    error: Floats
    """The error of doing so."""
    gamma_error: Floats
    """What that may add to gamma, as it swings across the peak of the density."""
    blend: Floats
    """The share of the price that comes from the coarse schedule."""


def solve_thinned(request: PricingRequest, memory: int) -> PriceEstimates:
    """As `solve`. The `memory` need only hold the trades once they are thinned."""
    allowed, rows = request.allowed(), is_thinnable(request.inputs).nonzero()[0]
    if not len(rows):
        return solve(request, allowed)
    smoothed, choices = _choose(request.take(rows))
    estimates, thin = PriceEstimates.unknown(len(request)), rows[choices.is_thinned]
    if len(thin):
        smoothed, choices = smoothed.take(choices.is_thinned), choices.take(choices.is_thinned)
        some, left = request.take(thin), allowed[thin] - choices.error
        found = _solve_blend(some, left, smoothed, choices.blend)
        estimates.put(thin, _with_proxy_error(found, choices, some.base))
        # Where the grid's edges took more than their usual share, the true schedule may still do.
        is_crowded = (left < found.error) & (found.error <= allowed[thin])
        thin = thin[~(is_crowded if some.base is None else is_crowded[some.base])]
    if len(full := np.delete(np.arange(len(request)), thin)):
        for rows in (full[part] for part in chunks(request.take(full), False, memory)):
            estimates.put(rows, solve(request.take(rows), allowed[rows]))
    return estimates


def is_thinnable(inputs: PricingInputs) -> Flags:
    """The proxy ends after the last fixing, and so might after the date of a floating strike."""
    thinnable: Flags = (inputs.floating_strike == 0) & (inputs.future_weight > 0)
    return thinnable & (inputs.fixing_counts() >= FEWEST_FIXINGS)


def _with_proxy_error(
    estimates: PriceEstimates, choices: _Choices, base: Ints | None
) -> PriceEstimates:
    """A variant's difference has only the change in the proxy's error."""
    change = 0.0 if base is None else np.abs(choices.error - choices.error[base])
    return replace(
        estimates,
        error=estimates.error + choices.error,
        difference_error=estimates.difference_error + change,
        gamma_error=np.maximum(estimates.gamma_error, choices.gamma_error),
    )


def _solve_blend(
    request: PricingRequest, allowed: Floats, line: Smoothed, blend: Floats
) -> PriceEstimates:
    estimates = solve(request, allowed * (1 - COARSE_SHARE * (blend > 0)), line)
    if len(rows := blend.nonzero()[0]):
        share, stairs = blend[rows], line.take(rows).coarsened()
        loose = COARSE_SHARE * allowed[rows] / share
        coarse = solve(request.take(rows), loose, stairs)
        for name, column in estimates.columns().items():
            column[rows] = (1 - share) * column[rows] + share * getattr(coarse, name)
    return estimates


def _choose(request: PricingRequest) -> tuple[Smoothed, _Choices]:
    """The line alone or with its zigzag, whichever is nearer. If that is too far, then a blend."""
    inputs, allowed = request.inputs, request.allowed()
    lead = slice(None) if request.base is None else request.base
    line, time, curve = smooth(inputs)
    forces, fixings = Forces.of(inputs, line), inputs.fixing_counts()
    scale = inputs.spot * inputs.discount * inputs.future_weight * line.mass
    share = np.minimum(1 - EVEN_COST / fixings, MOST_SHARE)
    share *= 1 - bounds.MIXTURE_SHARE * inputs.law.is_levy
    close = np.minimum(share, SHARE_A_WIDTH * forces.deviation) * allowed

    # A window that opens within a day or so may have its first knot before today.
    least = np.fmax(-line.time[:, 0], -line.variance[:, 0] / line.variance_rate())
    slight, matching = np.maximum(least, 0.0), np.maximum(least, time.matching_zigzag())
    without, with_zigzag = (forces.error(time, curve, zigzag) for zigzag in (slight, matching))
    has_zigzag = (with_zigzag.alone() < without.alone())[lead]
    error = scale * np.where(has_zigzag, with_zigzag.alone(), without.alone())
    is_blended = ((error > close) & (fixings >= FEWEST_BLENDED))[lead]
    is_even = inputs.has_even_masses() & (slight == 0)
    blended = without.blended(is_even) * (guards.BLENDED_LEVY if inputs.law.is_levy else 1.0)
    error = np.where(is_blended, scale * blended, error)
    line = line.with_zigzag(np.where(has_zigzag & ~is_blended, matching, slight))

    is_sound, blend = line.runs_forward() & (error <= allowed), np.zeros(len(inputs))
    if len(rows := is_blended.nonzero()[0]):
        blend[rows] = time.unmatched(slight)[rows] / coarse_skew(line.time[rows])
        is_sound[rows] &= line.take(rows).coarsened().runs_forward() & (blend[rows] > 0)
    is_fitted = forces.is_fitted() & (blend < guards.BLENDED_MOST_SHARE)
    is_thinned = is_sound & (is_sound & is_fitted & (error <= close))[lead]
    gamma_error = error / (forces.peak * inputs.spot) ** 2
    return line, _Choices(is_thinned, error, gamma_error, blend)
