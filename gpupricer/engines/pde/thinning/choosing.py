"""Which proxy stands for a trade's fixings, if any is close enough."""

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.engines.pde.averages import Trade
from gpupricer.engines.pde.error_control import bounds, guards, thinned
from gpupricer.engines.pde.thinning.moment_matching import (
    COARSE_STAIRS,
    Line,
    coarse_skew,
    matching_zigzag,
    unmatched,
)
from gpupricer.engines.pde.thinning.proxy_schedules import add_zigzag, runs_forward
from gpupricer.engines.pde.thinning.smoothing import Smoothed, Smoothing, variance_rate
from gpupricer.loops import Compiler, Cube, Record, RecordRows, Records, fmax, maximum, minimum
from gpupricer.models.law import mean_jump
from gpupricer.models.levy.law import LevyLaw
from gpupricer.models.levy.spectrum import Spectrum
from gpupricer.pricing_inputs.inputs import PricingInputs

MOST_SHARE, EVEN_COST = 0.9, 8
"""Of the tolerance, the proxy's error may take 1 - EVEN_COST / fixings, up to this. The less it
leaves the grid, the more that costs, but the dearer is the true schedule too."""

SHARE_A_WIDTH = 17.0
"""That error can swing across the diffusion's deviation, and must not spoil delta and gamma."""

FEWEST_BLENDED = 3 * COARSE_STAIRS
"""With fewer fixings, a blend's two solves cost about what the true schedule does."""

KINDS = 3
_LINE, _ZIGZAG, _BLEND = range(KINDS)


class Proxy(Record):
    """One of the KINDS, for one average."""

    zigzag: float
    blend: float
    """The share of the price that comes from the coarse schedule."""
    error: float
    """Over the spot."""
    is_sound: bool
    is_fitted: bool


class _Terms(Record):
    """Of one average."""

    share: float
    """Of the tolerance, that a proxy's error may take."""
    peak: float
    """The variance of the sharpest part of the density."""
    may_blend: bool


class Choice(Record):
    """How a trade is thinned. A variant goes with its base, if that is sound."""

    is_thinned: bool
    proxy: int
    """Among those of all the averages."""
    error: float
    gamma_error: float
    """What that may add to gamma, as it swings across the peak of the density."""


def choose(
    trades: Records[Trade], averages: PricingInputs, smoothing: Smoothing, compiled: Compiler
) -> tuple[Records[Choice], Records[Proxy]]:
    law, count = averages.law, len(averages)
    smoothed_by, peaks = np.zeros((2, count))
    if isinstance(law, LevyLaw):
        years, variance = np.empty((2, count))
        compiled(_expose)(smoothing.smoothed, years, variance)
        spectrum = Spectrum.of(law, averages.parameters, years, variance)
        smoothed_by = spectrum.equivalent_variance(guards.EQUIVALENT_VARIANCE_DEPTH) - variance
        peaks = spectrum.equivalent_variance(guards.PEAK_DEPTH)
    # Paths weigh by their spots, under which a heavy right tail makes jumps more frequent.
    jump_rates = averages.intensity * np.maximum(mean_jump(law, averages.parameters), 1)
    jumps = jump_rates, law.log_moments(averages.parameters), law.is_levy, smoothed_by, peaks
    proxies, terms = Proxy.rows(count, KINDS), _Terms.zeros(count)
    fixings, choices = averages.fixing_counts(), Choice.zeros(len(trades))
    smoothed, times, curves = smoothing
    compiled(_weigh)(smoothed, times, curves, fixings, *jumps, Smoothed.zeros(1), proxies, terms)
    compiled(_choose)(trades, proxies, terms, choices)
    return choices, proxies.ravel()


def _expose(smoothed: Records[Smoothed], years: Floats, variance: Floats) -> None:
    for row, line in enumerate(smoothed):
        years[row], variance[row] = thinned.exposed(line.time), thinned.exposed(line.variance)


def _weigh(
    smoothed: Records[Smoothed],
    times: Records[Line],
    curves: Records[Line],
    fixings: Ints,
    jump_rates: Floats,
    moments: Cube,
    is_levy: bool,
    smoothed_by: Floats,
    peaks: Floats,
    scratch: Records[Smoothed],
    proxies: RecordRows[Proxy],
    all_terms: Records[_Terms],
) -> None:
    for row, line in enumerate(smoothed):
        time, curve, terms = times[row], curves[row], all_terms[row]
        forces = thinned.forces_on(line, jump_rates[row], moments[:, row], smoothed_by[row])
        share = min(1 - EVEN_COST / fixings[row], MOST_SHARE) * (1 - bounds.MIXTURE_SHARE * is_levy)
        terms.share = minimum(share, SHARE_A_WIDTH * forces.deviation)
        terms.peak = peaks[row] if is_levy else forces.deviation**2
        terms.may_blend = fixings[row] >= FEWEST_BLENDED

        # A window that opens within a day or so may have its first knot before today.
        least = fmax(-line.time[0], -line.variance[0] / variance_rate(line))
        for kind, proxy in enumerate(proxies[row]):
            if kind == _BLEND and not terms.may_blend:
                continue
            proxy.zigzag = maximum(least, matching_zigzag(time) if kind == _ZIGZAG else 0.0)
            squared, swung = thinned.errors(forces, time, curve, proxy.zigzag)
            add_zigzag(line, proxy.zigzag, scratch[0])
            error, proxy.is_sound = squared + swung, runs_forward(scratch[0], False)
            if kind == _BLEND:
                is_even = line.is_even and proxy.zigzag == 0
                error = thinned.blended_error(squared, swung, is_even, is_levy)
                proxy.blend = unmatched(time, proxy.zigzag) / coarse_skew(scratch[0].time)
                proxy.is_sound &= proxy.blend > 0 and runs_forward(scratch[0], True)
            proxy.error = line.mass * error
            proxy.is_fitted = thinned.is_fitted(forces) and proxy.blend < guards.BLENDED_MOST_SHARE


def _choose(
    trades: Records[Trade],
    proxies: RecordRows[Proxy],
    all_terms: Records[_Terms],
    choices: Records[Choice],
) -> None:
    """The line alone or with its zigzag, whichever is nearer. If that is too far, then a blend."""
    for row, trade in enumerate(trades):
        base, choice = trades[trade.base], choices[row]
        theirs, terms = proxies[base.average], all_terms[base.average]
        kind = _ZIGZAG if theirs[_ZIGZAG].error < theirs[_LINE].error else _LINE
        close = terms.share * base.allowed
        if terms.may_blend and _error(base, theirs[kind]) > close:
            kind = _BLEND
        lead, own = theirs[kind], proxies[trade.average][kind]
        choice.proxy, choice.error = trade.average * KINDS + kind, _error(trade, own)
        choice.gamma_error = choice.error / (all_terms[trade.average].peak * trade.spot**2)
        serves_the_base = lead.is_sound and lead.is_fitted and _error(base, lead) <= close
        choice.is_thinned = serves_the_base and own.is_sound and choice.error <= trade.allowed


def _error(trade: Trade, proxy: Proxy) -> float:
    return trade.spot * trade.discount * trade.future_weight * proxy.error
