"""Integrals that fix the low moments of an average of futures, under every move at once.

With s the share of the average that is still to come, and v the clock of the variance, its own
variance is nearly the integral of s^2 dv. Its third moment is nearly six times the integral of
s dv times what is left of that first one, and what the jumps add through the integral of s^3 dt.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import NONE, Floats, Ints
from gpupricer.pricing_inputs.contracts import Contracts
from gpupricer.pricing_inputs.inputs import PricingInputs

CELLS = 4
"""For each contract: the wait for its first fixing, and its others in three parts."""


class Integrals(NamedTuple):
    """As (power, contract, cell): the integrals of the powers 0 to 2 of the share of the contract's
    own mass that is still to come."""

    by_time: Floats
    by_clock: Floats
    """Under a curve of variance, that is the clock. Otherwise it is time."""

    @classmethod
    def of(cls, inputs: PricingInputs, contracts: Contracts) -> "Integrals":
        seen, members = contracts.seen, contracts.members
        later = np.maximum(members.counts - 1, 1)[members.owners]
        cell = np.ceil(members.positions * (CELLS - 1) / later).astype(np.int64)
        place, length = members.owners * CELLS + cell, seen.lengths()
        variance = inputs.variance(seen.trade, seen.time)
        has_curve = (inputs.variance_curve != NONE)[seen.trade]
        clock = np.where(has_curve, variance - seen.layout.previous(variance), length)
        mass = np.where(contracts.mass == 0, np.inf, contracts.mass)[members.owners]
        powers = (1.0, contracts.own / mass, contracts.own_square / mass**2)

        def integrals(step: Floats) -> Floats:
            sums = [np.bincount(place, step * one, CELLS * len(members.counts)) for one in powers]
            return np.reshape(sums, (len(powers), -1, CELLS))

        return cls(integrals(length), integrals(clock))


class Moments(NamedTuple):
    """As (trade, cell, move), with the cells of all a trade's contracts in order."""

    mass: Floats
    """The whole of it, as (trade, move)."""
    share: Floats
    """The mean of s."""
    squares: Floats
    """The integral of s^2 dt."""
    variance: Floats
    """That of s^2 dv, for the diffusion."""

    @classmethod
    def of(
        cls, contracts: Contracts, cells: Integrals, items: Ints, prices: Floats, sigmas: Floats
    ) -> "Moments":
        """`items` has a row of contracts for each trade, and the ratios a last axis of moves."""
        masses = contracts.mass[items][:, :, None] * prices
        mass = masses.sum(axis=1)
        own = masses / mass[:, None]
        load = own * contracts.sigma[items][:, :, None] * sigmas
        fading = np.exp(-np.diff(contracts.date[items]) * contracts.decay[items][:, 1:])[:, :, None]
        later, cross, rest = np.zeros((3, *own.shape))
        for at in range(items.shape[1] - 2, -1, -1):  # As in `Contracts.variance_rates`.
            after = at + 1
            later[:, at] = later[:, after] + own[:, after]
            cross[:, at] = fading[:, at] * (cross[:, after] + load[:, after])
            rest[:, at] = rest[:, after] + load[:, after] * (load[:, after] + 2 * cross[:, after])

        def over_cells(weights: Floats, *terms: Floats) -> Floats:
            sums = np.moveaxis(weights[:, items], 0, -1) @ np.stack(terms, axis=2)
            return sums.reshape(len(items), -1, sums.shape[-1])

        means = cells.by_time[:2] / np.maximum(cells.by_time[0], 1e-300)
        return cls(
            mass=mass,
            share=over_cells(means, later, own),
            squares=over_cells(cells.by_time, later**2, 2 * later * own, own**2),
            variance=over_cells(cells.by_clock, rest, 2 * load * cross, load**2),
        )

    def skew(self, spent: Floats) -> Floats:
        """The third moment over six, where each cell has `spent` so much of the variance."""
        left = spent[:, ::-1].cumsum(axis=1)[:, ::-1] - spent / 2
        return np.asarray((spent * left / np.maximum(self.share, 1e-9)).sum(axis=1))
