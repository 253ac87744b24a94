"""A model's volatilities at one underlying's quotes, and their slopes in its parameters."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Complexes, Floats, Ragged
from gpupricer.european import black, lewis
from gpupricer.european.lewis import Jumps, Rule

NOISE = 1e-14
"""Of a time value. One that is found to be less is taken as this."""

HIGHEST_SHARE = 1 - 1e-9
"""Of its bound. A wild trial's time value is held under it, so that it has a volatility."""

BLOCK = 1024
"""Smiles are worked on together, padded to one length, up to about this many quotes."""

SEGMENT = 256
"""Nodes. Most smiles need no more. The waves of any further ones are those of these, turned."""

CACHED_SPACINGS = 4
"""A search moves between a few."""


class Volatilities(NamedTuple):
    values: Floats
    by_variance: Floats
    """Their slopes in the diffusion's variance at their own expiry."""
    by_laws: Floats
    """How far each further law moves them, to first order: a column each."""


class Surface:
    def __init__(self, smiles: Ragged, years: Floats, k: Floats, near: Floats) -> None:
        """`years` is by smile. The volatilities are looked for `near` those given."""
        self._smiles, self._years, self._k = smiles, years, k
        self._root = np.sqrt(years)[smiles.owners]
        self._near, self._widest = near * self._root, np.abs(k).max(keepdims=True)
        at_once = max(BLOCK // smiles.counts.max(), 1)
        self._blocks = [slice(first, first + at_once) for first in range(0, len(years), at_once)]
        self._padded_k = np.zeros((len(years), smiles.counts.max()))
        self._padded_k[smiles.owners, smiles.positions] = k
        self._waves = lru_cache(CACHED_SPACINGS)(self._first_waves)

    def volatilities(self, jumps: Jumps, variance: Floats) -> Volatilities:
        """Under the first of these laws, with the diffusion's variance at each smile's expiry."""
        k, root = self._k, self._root
        if not jumps.intensity.any():
            deviation = np.sqrt(variance)[self._smiles.owners]
            unmoved = np.zeros((len(k), len(jumps) - 1))
            return Volatilities(deviation / root, 1 / (2 * deviation * root), unmoved)
        value, slopes = self._time_values(jumps, variance)
        value = value.clip(NOISE, HIGHEST_SHARE * np.exp(-np.abs(k) / 2))
        deviation = black.implied_deviation(k, value, self._near)
        slopes /= (np.maximum(black.vega(k, deviation), NOISE) * root)[:, None]
        return Volatilities(deviation / root, slopes[:, 0], slopes[:, 1:])

    def _time_values(self, jumps: Jumps, variance: Floats) -> tuple[Floats, Floats]:
        """And their slopes. All expiries share one spacing, and so one call of the law."""
        longest, widest = self._years.max(keepdims=True), variance.max(keepdims=True)
        own = jumps.take(slice(1))
        (step,) = lewis.spacing(own, longest, widest, self._widest)
        counts = lewis.node_count(step, own.equivalent_variance(self._years, variance))
        rule = Rule(step, counts.max())
        exponents = jumps.exponent(rule.power)
        exponent, moves = exponents[0], exponents[1:] - exponents[0]
        # A column for the sum itself, one for its slope in the variance, and one for each move.
        factors = (rule.weights * np.vstack([np.ones(len(rule.u)), -rule.damping, moves])).T
        padded = np.zeros((*self._padded_k.shape, factors.shape[1]))
        for block, waves in zip(self._blocks, self._waves(step), strict=True):
            most = counts[block].max()
            for first in range(0, most, SEGMENT):
                nodes = slice(first, min(first + SEGMENT, most))
                some = (counts[block] > first).nonzero()[0] if first else slice(None)
                years, spread = self._years[block][some, None], variance[block][some, None]
                moment = np.exp(years * exponent[nodes] - spread * rule.damping[nodes])
                sums = waves[some, :, : moment.shape[1]] @ (moment[:, :, None] * factors[nodes])
                if first:
                    sums *= np.exp(-1j * rule.u[first] * self._padded_k[block][some, :, None])
                padded[block][some] += sums.real
        padded[:, :, 2:] *= self._years[:, None, None]
        found = padded[self._smiles.owners, self._smiles.positions]
        return rule.ceiling(self._k) - found[:, 0], -found[:, 1:]

    def _first_waves(self, step: float) -> list[Complexes]:
        """exp(-iuk) for each block, as running products, which lose only 1e-16 a node."""
        waves = np.exp(-1j * step * self._padded_k[:, :, None]).repeat(SEGMENT, axis=2)
        waves[:, :, 0] = 1
        return [waves[block].cumprod(axis=2) for block in self._blocks]
