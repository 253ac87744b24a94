"""The mean of max(chain, 0), period by period.

With g(w) the call on a0 + G1 (a1 + ... + Gj w), a mass shifts g's argument and a period takes its
mean over one more factor, which in log |w| is a convolution. On each side of zero we keep the
option that is bounded there: the put where w is positive, and the call where it is negative.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, special

from gpupricer.arrays import Complexes, Floats
from gpupricer.engines.fourier.chain import Chain
from gpupricer.engines.fourier.grids import PADDING, SIDES, Resolution, lay_out

OVERSAMPLING = 2
"""Of the spline through which a period's result is read. It divides that error by 64."""

FILTER_EDGE, FILTER_WIDTH = 0.7, 0.075
"""As shares of the highest frequency. The filter is flat to 1e-9 up to 0.38, and so smooth that
its kernel is 1e-9 at the far end of the padding."""

LENGTHS_AN_OCTAVE = 8
"""Grids are stretched to a few lengths, so that periods can share the law's transform."""


@dataclass(frozen=True)
class _Option:
    """On one side of zero: a quintic spline in log |w|."""

    side: float
    low: float
    high: float
    start: float
    spacing: float
    coefficients: Floats
    mean: float
    """Of the masses passed: the call less the put is w plus this."""

    def time_value(self, sizes: Floats) -> Floats:
        """At these values of |w|. Beyond the domain it is held at its edge's."""
        sizes = sizes.clip(np.exp(self.low), np.exp(self.high))
        places = (np.log(sizes) - self.start) / self.spacing
        option = ndimage.map_coordinates(self.coefficients, places[None], order=5, prefilter=False)
        return np.asarray(option - np.maximum(-sizes - self.side * self.mean, 0.0))


def time_value(chain: Chain, resolution: Resolution, *, sharpened: bool = True) -> float:
    """Of the call on the chain, and so of the put. Unless it is `sharpened`, it is too high."""
    grids, periods, means = lay_out(chain, resolution), _Periods(chain), chain.masses.cumsum()
    options: list[_Option] = []
    for period, (mass, mean) in enumerate(zip(chain.masses[:-1], means, strict=False)):
        earlier, options = options, []
        for column in grids.is_reached[period].nonzero()[0]:
            side, low, high = SIDES[column], grids.low[period, column], grids.high[period, column]
            length, count = _extent(high - low, grids.spacing[period, column])
            start, spacing = (low + high - length) / 2, length / count
            sizes = np.exp(start + spacing * np.arange(count))
            if earlier:
                values = _time_values(earlier, side * sizes + mass)
                multiplier = periods.multiplier(period, length, count)
            else:
                # The payoff's kink can't be sampled, so Black's formula takes the first diffusion.
                variance = max(chain.variances[0], grids.smoothing**2)
                values = _black_time_value(sizes, -mass, variance) * (side > 0)
                added = (variance - chain.variances[0]) * sharpened
                multiplier = periods.first_multiplier(length, count, added)
            values += np.maximum(-sizes - side * mean, 0.0)
            coefficients = _convolve(values, spacing, multiplier)
            fine = spacing / OVERSAMPLING
            options.append(_Option(side, low, high, start, fine, coefficients, mean))
    return float(_time_values(options, chain.masses[-1:])[0])


def _extent(domain: float, spacing: float) -> tuple[float, int]:
    """The length of a padded grid, and its number of nodes."""
    octaves = np.ceil(LENGTHS_AN_OCTAVE * np.log2(domain + 2 * PADDING * spacing))
    length = float(2 ** (octaves / LENGTHS_AN_OCTAVE))
    return length, fft.next_fast_len(int(length / spacing) + 1, real=True)


def _time_values(options: list[_Option], points: Floats) -> Floats:
    if len(options) == 1:  # The other side is out of reach, and is read at this one's inner edge.
        return options[0].time_value(options[0].side * points)
    values, is_positive = np.empty(len(points)), points > 0
    for option, chosen in zip(options, (is_positive, ~is_positive), strict=True):
        values[chosen] = option.time_value(np.abs(points[chosen]))
    return values


class _Periods:
    """E[G^(1/2 + iu)] for each period. That power is the same from both ends of a chain."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._jumps: dict[float, Complexes] = {}

    def multiplier(self, period: int, length: float, count: int) -> Complexes:
        diffusion = self._chain.variances[period] * _decay_rates(length, count)
        multiplier: Complexes = np.exp(self._jump_exponent(period, length, count) - diffusion)
        return multiplier

    def first_multiplier(self, length: float, count: int, smoothing_variance: float) -> Complexes:
        """Without the diffusion, and with this variance taken back to the third order."""
        smoothing = smoothing_variance * _decay_rates(length, count)
        jumps: Complexes = np.exp(self._jump_exponent(0, length, count))
        return jumps * (1 + smoothing + smoothing**2 / 2)

    def _jump_exponent(self, period: int, length: float, count: int) -> Complexes:
        chain, terms = self._chain, count // 2 + 1
        if not chain.intensity:
            return np.zeros(terms, np.complex128)
        if len(self._jumps.get(length, ())) < terms:
            self._jumps[length] = chain.jump_exponent(_frequencies(length, count))
        return float(chain.durations[period]) * self._jumps[length][:terms]


def _frequencies(length: float, count: int) -> Floats:
    return 2 * np.pi / length * np.arange(count // 2 + 1, dtype=np.float64)


def _decay_rates(length: float, count: int) -> Floats:
    """Of each frequency, for each unit of the diffusion's variance."""
    return (_frequencies(length, count) ** 2 + 0.25) / 2


def _black_time_value(forwards: Floats, strike: float, variance: float) -> Floats:
    lower, upper = np.minimum(forwards, strike), np.maximum(forwards, strike)
    deviation = np.sqrt(variance)
    distance = np.log(lower / upper) / deviation + deviation / 2
    return np.asarray(lower * special.ndtr(distance) - upper * special.ndtr(distance - deviation))


def _convolve(values: Floats, spacing: float, multiplier: Complexes) -> Floats:
    """The spline coefficients of E[f(w G)], from f on the grid.

    Less its first value and over the root of |w|, f falls away at both ends under every law.
    """
    count = len(values)
    roots = np.exp(spacing / (2 * OVERSAMPLING) * np.arange(OVERSAMPLING * count))
    spectrum = fft.rfft((values - values[0]) / roots[::OVERSAMPLING]) * multiplier
    # A B-spline's values are its coefficients under the stencil (1, 26, 66, 26, 1) / 120, and each
    # wave, times its root, grows by one factor from node to node.
    growth, smoothing = _phases(count)
    growth = growth * np.exp(spacing / (2 * OVERSAMPLING))
    both_ways = growth + 1 / growth
    spectrum *= smoothing * 120 / (64 + both_ways * (26 + both_ways))
    return np.asarray(fft.irfft(spectrum, len(roots)) * roots + values[0])


@lru_cache(maxsize=8)
def _phases(count: int) -> tuple[Complexes, Floats]:
    """For each frequency: its turn from one of the spline's nodes to the next, and the filter."""
    share = np.arange(count // 2 + 1) * 2 / count
    smoothing = OVERSAMPLING * special.erfc((share - FILTER_EDGE) / FILTER_WIDTH) / 2
    return np.exp(1j * np.pi / OVERSAMPLING * share), smoothing
