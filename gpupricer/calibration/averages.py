"""A fit to quotes on averages.

The search takes each as the European of the same variance, which is quick and nearly right. The
solver then prices it under the fit, and the search is run again on quotes that allow for the gap.
"""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.calibration.choices import Choices
from gpupricer.calibration.fitting import Fit, fit
from gpupricer.calibration.space import Space
from gpupricer.market.loaders.quotes import QuotedOptions
from gpupricer.market.volatility.averages import Averages, Options

SETTLED, MOST_ROUNDS = 1e-6, 8
"""In volatility, the change of the gaps at which it stops. A round removes most of the rest."""


def fit_with_averages(
    quotes: QuotedOptions,
    rows: Ints,
    averages: Averages | None,
    weights: Floats,
    space: Space,
    choices: Choices,
    held: Floats | None,
) -> Fit:
    """As `fit`. The quotes are these `rows` of their table."""
    found = fit(quotes, weights, space, choices, held)
    some = quotes.is_on_average().nonzero()[0]
    if not (averages and len(some)):
        return found
    gaps, rounds = np.zeros(len(quotes)), []
    for _ in range(MOST_ROUNDS):
        jumps, sigmas, volatility = (
            found.jumps.take(0 * some),
            found.sigmas,
            found.volatility.copy(),
        )
        options = Options(rows[some], quotes.k[some], volatility[some], jumps)
        exact = averages.under_curve(options, sigmas.times, sigmas.quoted(found.squares))
        volatility[some] = np.where(np.isnan(exact), (volatility + gaps)[some], exact)
        error = np.sqrt(np.average((volatility - quotes.volatility) ** 2, weights=weights))
        rounds.append(replace(found, volatility=volatility, error=float(error)))
        earlier, gaps = gaps, volatility - found.volatility
        if np.abs(gaps - earlier).max() < SETTLED:
            break
        allowing = replace(quotes, volatility=quotes.volatility - gaps)
        found = fit(allowing, weights, space, choices, held)
    return min(rounds, key=lambda one: one.error)
