"""Plain simulation of the payoff. It shares nothing with the solver but the trades and the laws."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.engines.engine import Engine, one_by_one
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.request import PricingRequest
from gpupricer.errors import require_number
from gpupricer.models.law import mean_jump
from gpupricer.models.levy.law import LevyLaw
from gpupricer.models.levy.mixture import Mixture, smallest
from gpupricer.models.levy.spectrum import Spectrum
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.products.timeline import INSTANT

Draws = Callable[[np.random.Generator, Floats], Floats]

BLOCK = 1 << 19
"""Random numbers at a time, whatever the number of paths."""

FEW_PATHS = 10

MIXTURE_ERROR = 2e-6
"""Of the masses, for a law that can't be drawn exactly. It is the noise of some 1e10 paths."""

LEVY_DRAWS = 10
"""Roughly what a Levy law's move costs, in normal draws."""

DRAWS_A_SECOND = 3.5e7
"""Roughly, with all that is done to each."""


@dataclass(kw_only=True)
class MonteCarlo(Engine):
    """Simulation with control variates. Its error estimate is three standard errors."""

    name: str = "monte_carlo"
    paths: int = 100_000
    steps: int = 128
    """Of the trapezoid rule that stands for a continuous average."""
    seed: int = 0

    help = "simulation with control variates"
    why_inexact = "it is three standard errors, which shrink with the root of method.paths"

    def __post_init__(self) -> None:
        require_number("method.paths", self.paths, 100, 1e10, whole=True)
        require_number("method.steps", self.steps, 1, 100_000, whole=True)
        require_number("method.seed", self.seed, 0, math.inf, whole=True)

    def supports(self, inputs: PricingInputs) -> Flags:
        return np.full(len(inputs), True)

    def remark(self, inputs: PricingInputs, is_inexact: Flags) -> tuple[Flags, str]:
        law = inputs.law
        if not isinstance(law, LevyLaw):
            return super().remark(inputs, is_inexact)
        return ~law.is_sampled_exactly(inputs.parameters), (
            "CGMY with cgmy_y above 0 is not sampled exactly, but as a mixture of exponential "
            "jumps and a diffusion. The estimate includes that error."
        )

    def price(self, request: PricingRequest) -> PriceEstimates:
        """Each trade starts from the seed, so that its price does not depend on its neighbours."""
        return one_by_one(request.inputs, lambda trade: _price(trade, self))

    def expected_seconds(self, request: PricingRequest) -> Floats:
        inputs = request.inputs
        fixings = inputs.fixing_counts()
        draws = np.where(fixings > 0, fixings, self.steps) + inputs.intensity * inputs.maturity
        draws *= LEVY_DRAWS if inputs.law.is_levy else 1
        return np.asarray(self.paths * draws / DRAWS_A_SECOND)


def _schedule(trade: PricingInputs, steps: int) -> tuple[Floats, Floats]:
    """The dates to simulate, ending at maturity, and the weight of each in the average."""
    if trade.fixing_counts()[0]:
        _, times, weights = trade.all_fixings()
    else:
        times = np.linspace(trade.average_start[0], trade.average_end[0], steps + 1)
        weights = np.full(steps + 1, 1 / steps)
        weights[[0, -1]] /= 2
    return np.append(times, trade.maturity), np.append(weights * trade.future_weight, 0.0)


def _levy_draws(trade: PricingInputs, years: float) -> tuple[Draws | None, float]:
    """Of a Levy law's moves, and what they may be off by in a price, over the masses."""
    law, parameters = trade.law, trade.parameters
    if not isinstance(law, LevyLaw):
        return None, 0.0
    if law.is_sampled_exactly(parameters)[0]:
        return partial(law.increments, parameters[0]), 0.0
    # An average has about a third of the variance of its last price.
    spectrum = Spectrum.of(law, parameters, np.array([years / 3]), np.zeros(1))
    sizes = smallest(law, parameters, spectrum, np.array([MIXTURE_ERROR / max(years, INSTANT)]))
    mixture = Mixture.of(law, parameters, sizes.terms[0], sizes.knee)
    return mixture.increments, years * sizes.error[0]


def _paths(
    trade: PricingInputs, times: Floats, method: MonteCarlo, levy_draws: Draws | None
) -> Iterator[Floats]:
    """Blocks of paths of the price that fixes, over its forward, one path a row."""
    random, rows = np.random.default_rng(method.seed), np.zeros(len(times), np.int64)
    variance = trade.variance(rows, times)
    # The diffusion is a Brownian motion on this clock, times this scale.
    clock, scale = (times, trade.sigma_at(rows, times)) if trade.by_contract[0] else (variance, 1.0)
    ticks, periods = np.diff([clock, times], prepend=0.0).clip(0)
    intensity, horizon = trade.intensity[0], times[-1]
    drift = -variance / 2 - intensity * (mean_jump(trade.law, trade.parameters)[0] - 1) * times
    at_once = max(int(BLOCK / (len(times) + intensity * horizon)), 1)
    for done in range(0, method.paths, at_once):
        count = min(at_once, method.paths - done)
        moves = random.standard_normal((count, len(times))) * np.sqrt(ticks)
        if trade.correlation_decay[0]:
            _roll(moves, ticks, trade, trade.contracts_at(rows, times), random)
        if trade.by_contract[0]:
            moves = np.diff(moves.cumsum(axis=1) * scale, prepend=0.0)
        if levy_draws:
            moves += levy_draws(random, np.broadcast_to(periods, moves.shape))
        else:
            path = np.arange(count).repeat(random.poisson(intensity * horizon, count))
            date = times.searchsorted(horizon * random.random(len(path)))
            np.add.at(moves, (path, date), trade.law.sample(trade.parameters[0], random, len(path)))
        yield np.exp(moves.cumsum(axis=1) + drift)


def _roll(
    moves: Floats, ticks: Floats, trade: PricingInputs, knots: Ints, random: np.random.Generator
) -> None:
    """Give each contract a factor of its own, and add to the moves the gap at each roll.

    Under correlations that decay exponentially, a contract depends on the earlier ones only through
    the last of them. While one is fixing, each later one needs only its whole move.
    """
    contracts, starts = np.unique(knots, return_index=True)
    correlations = np.exp(-trade.correlation_decay[0] * np.diff(trade.curves.dates[contracts]))
    wholes, lengths = np.add.reduceat(moves, starts, axis=1).T, np.add.reduceat(ticks, starts)
    levels = np.zeros_like(wholes)
    for fixing, start in enumerate(starts[1:]):
        move = wholes[fixing]
        levels[fixing] += move
        for later, rho in enumerate(correlations[fixing:], fixing + 1):
            own = random.standard_normal(len(move))
            move = rho * move + np.sqrt((1 - rho**2) * lengths[fixing]) * own
            levels[later] += move
        moves[:, start] += levels[fixing + 1] - levels[fixing]


def _price(trade: PricingInputs, method: MonteCarlo) -> tuple[float, float]:
    times, weights = _schedule(trade, method.steps)
    forwards = np.exp(trade.log_growth(np.zeros(len(times), np.int64), times))
    masses, floating = weights * forwards, trade.floating_strike[0] * forwards[-1]
    mean_gain = masses.sum() - floating - trade.strike[0] / trade.spot[0]
    size = masses.sum() + abs(floating)

    # The controls are the average and the last spot, whose means are known. Fitting them makes
    # calls and puts one problem, so the put is simulated, whose fixed-strike payoff is bounded.
    products, exercised, varies = np.zeros((4, 4)), 0, False
    levy_draws, bias = _levy_draws(trade, times[-1])
    for paths in _paths(trade, times, method, levy_draws):
        average, last = (paths - 1) @ masses, paths[:, -1] - 1
        gain = mean_gain + average - floating * last
        put = np.maximum(-gain, 0.0) - max(-mean_gain, 0.0)
        columns = np.array([np.ones(len(paths)), average, last, put])
        products += columns @ columns.T
        exercised += int((gain < 0).sum())
        varies |= bool(np.ptp(gain) > 0)
    if not np.isfinite(products).all():
        return np.nan, np.inf
    means = products[0, 1:] / method.paths
    covariance = products[1:, 1:] / method.paths - np.outer(means, means)
    slopes = np.linalg.lstsq(covariance[:2, :2], covariance[:2, 2], rcond=1e-10)[0]
    time_value = max(means[2] - slopes @ means[:2], 0.0)
    variance = max(covariance[2, 2] - slopes @ covariance[:2, 2], 0.0)
    error = 3 * np.sqrt(variance / (method.paths - 3))
    # With almost no paths on one side of the strike, the sample knows nothing of its own error.
    # An event that was never seen may still have a chance of three in that many paths.
    is_random = varies or trade.intensity[0] * times[-1] * size
    if is_random and min(exercised, method.paths - exercised) < FEW_PATHS:
        error = max(error, 3 * size / method.paths)
    # A sample that misses its controls' known means has missed a heavy tail, and its variance too.
    if (means[:2] ** 2 > 25 * covariance.diagonal()[:2] / method.paths).any():
        error += abs(means[0]) + abs(floating * means[1]) + np.abs(slopes * means[:2]).sum()
    error += bias * size
    scale = trade.discount[0] * trade.spot[0]
    return scale * (max(trade.sign[0] * mean_gain, 0.0) + time_value), scale * error
