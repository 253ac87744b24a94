"""A payoff as a chain: a0 + G1 (a1 + G2 (a2 + ... + Gn an)), with independent factors of mean one.

The masses a are the strike and the weighted forwards, over the spot. G is the growth of the spot
over its forward from one date to the next.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpupricer.arrays import Complexes, Floats
from gpupricer.models.law import Law, mean_jump
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.products.timeline import INSTANT


@dataclass(frozen=True)
class Chain:
    masses: Floats
    """Only the first and the last may be negative, and the first is the lower of the two."""
    durations: Floats
    variances: Floats
    """Of the diffusion, in each period."""
    is_backward: bool
    """Whether the first mass is the latest. Then E[G f(w / G)] stands for E[f(w G)]."""
    intensity: float
    parameters: Floats
    law: Law

    @classmethod
    def of(cls, trade: PricingInputs, times: Floats, weights: Floats) -> "Chain":
        """What the call of one trade is on, if it has these fixings."""
        times = np.concatenate([[0.0], times, trade.maturity])
        weights = np.concatenate([[0.0], trade.future_weight * weights, -trade.floating_strike])
        masses = weights * np.exp(trade.log_growth(np.zeros(len(times), np.int64), times))
        masses[0] = -trade.strike[0] / trade.spot[0]
        dates = (np.diff(times, prepend=-1.0) > INSTANT).nonzero()[0]
        times, masses = times[dates], np.add.reduceat(masses, dates)
        # A factor that multiplies the whole payoff has no effect on its mean.
        times, masses = times[masses != 0], masses[masses != 0]
        variance = trade.variance(np.zeros(len(times), np.int64), times)
        # The kink starts at the first mass. From the larger strike, it moves towards zero, and
        # so grows wider in the logarithm.
        is_backward = len(masses) > 1 and bool(masses[-1] < masses[0])
        order = slice(None, None, -1 if is_backward else 1)
        return cls(
            masses=masses[order],
            durations=np.diff(times)[order],
            variances=np.diff(variance).clip(0)[order],
            is_backward=is_backward,
            intensity=float(trade.intensity[0]),
            parameters=trade.parameters,
            law=trade.law,
        )

    def __len__(self) -> int:
        """The number of periods."""
        return len(self.durations)

    @cached_property
    def size(self) -> float:
        return float(np.abs(self.masses).sum())

    def most_time_value(self) -> float:
        """Under any model: a call is worth at most what it can receive, and so is a put."""
        if not self.variances.any() and not self.intensity * self.durations.sum():
            return 0.0
        return float(min(self.masses.clip(0).sum(), (-self.masses).clip(0).sum()))

    def jump_cumulant(self, power: Floats) -> Floats:
        """log E[G^power] for a year of the compensated jumps alone. It may be infinite."""
        if not self.intensity:
            return np.zeros_like(power)
        power = 1 - power if self.is_backward else power
        moments = self.law.moment(self.parameters, power[:, None])[:, 0]
        return self.intensity * (moments - 1 - power * (self._mean_jump - 1))

    def jump_exponent(self, frequencies: Floats) -> Complexes:
        """The same at the powers 1/2 + i * frequencies, which are even and start from zero."""
        power = 0.5 + 1j * frequencies.astype(np.complex128)
        (moments,) = self.law.characteristic(self.parameters, power)
        exponent: Complexes = self.intensity * (moments - 1 - power * (self._mean_jump - 1))
        return exponent.conj() if self.is_backward else exponent

    @cached_property
    def _mean_jump(self) -> float:
        return float(mean_jump(self.law, self.parameters)[0])
