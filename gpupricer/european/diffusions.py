"""The diffusion that, beside given jumps, reprices a European option."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Floats, Ints, Table, distinct
from gpupricer.european import black, lewis
from gpupricer.european.lewis import Jumps, Rule
from gpupricer.european.roots import rising_roots

FLOORS = (1 / 2, 1 / 8, 1 / 32, 1 / 128)
"""Of the quoted volatility. Sigma is looked for above each in turn, since the nodes grow as the
floor falls. Under the last, the jumps are taken to leave it nothing."""

NO_DIFFUSION, EXACT_FIT = 1e-6, 1e-7
"""A Levy law needs none, and has this further floor. If it alone exceeds a quote by no more than
this share of the forward, it is taken to fit that."""

NODES_AT_ONCE = 1 << 15
"""Over all rows. The work on them then stays in the cache."""


@dataclass(frozen=True)
class _Options(Table):
    k: Floats
    years: Floats
    deviation: Floats
    """As quoted."""


def diffusion_sigmas(jumps: Jumps, k: Floats, years: Floats, volatility: Floats) -> Floats:
    """NaN where the jumps alone are worth as much as Black's formula gives at this volatility."""
    sigma = volatility.copy()
    if len(rows := (jumps.intensity > 0).nonzero()[0]):
        keys = (k, years, volatility, jumps.intensity, *jumps.parameters.T)
        first, same = distinct(key[rows] for key in keys)
        options = _Options(k, years, volatility * np.sqrt(years)).take(rows[first])
        deviations = _deviations(jumps.take(rows[first]), options)
        sigma[rows] = (deviations / np.sqrt(options.years))[same]
    return sigma


def _deviations(jumps: Jumps, options: _Options) -> Floats:
    """Each row's rule depends on that row alone, and so does every bit of its result."""
    found = np.full(len(options), np.nan)
    step = lewis.spacing(jumps, options.years, options.deviation**2, options.k)
    for floor in (*FLOORS, *[NO_DIFFUSION] * jumps.law.is_levy):
        rows = np.isnan(found).nonzero()[0]
        least = jumps.take(rows).equivalent_variance(
            options.years[rows], (floor * options.deviation[rows]) ** 2
        )
        counts = lewis.node_count(step[rows], least)
        first, same = distinct([step[rows], counts])
        for number, leader in enumerate(first):
            rule, alike = Rule(step[rows[leader]], counts[leader]), rows[same == number]
            at_once = max(NODES_AT_ONCE // counts[leader], 1)
            for some in np.split(alike, np.arange(at_once, len(alike), at_once)):
                found[some] = _above(floor, rule, jumps.take(some), options.take(some))
    return found


def _above(floor: float, rule: Rule, jumps: Jumps, options: _Options) -> Floats:
    """NaN where the diffusion is under the floor."""
    first, law = distinct([jumps.intensity, *jumps.parameters.T])
    exponent, years = jumps.take(first).exponent(rule.power), options.years[:, None]
    phase = years * exponent.imag[law] - options.k[:, None] * rule.u
    terms = rule.weights * np.exp(years * exponent.real[law]) * np.cos(phase)
    ceiling = rule.ceiling(options.k)
    target = np.maximum(black.time_value(options.k, options.deviation), lewis.LEAST_TIME_VALUE)

    def value_and_slope(rows: Ints, deviation: Floats) -> tuple[Floats, Floats]:
        damped = terms[rows] * np.exp(-(deviation**2)[:, None] * rule.damping)
        slope = 2 * deviation * (damped * rule.damping).sum(axis=1)
        return ceiling[rows] - damped.sum(axis=1), slope

    low, high = floor * options.deviation, options.deviation
    excess = value_and_slope(np.arange(len(low)), low)[0] - target
    within = (excess <= 0).nonzero()[0]

    def miss(rows: Ints, deviation: Floats) -> tuple[Floats, Floats]:
        value, slope = value_and_slope(within[rows], deviation)
        return np.log(value / target[within[rows]]), slope / value

    guess = np.sqrt(np.maximum(high**2 - options.years * jumps.variance(), 0.0))
    found = np.where((floor == NO_DIFFUSION) & (excess <= EXACT_FIT), 0.0, np.nan)
    found[within] = rising_roots(miss, guess[within], low[within], high[within])
    return found
