"""The equations that are solved, each for all strikes at once."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpupricer.arrays import Floats, Index, Table
from gpupricer.models.law import Law, jump_variance
from gpupricer.pricing_inputs.segments import Segments


@dataclass(frozen=True)
class Problems(Table):
    """E[max(integral of M against the segments - floating * M at their end - x, 0)], for every x.

    The segments run backwards in time, from the last mass to today, which is how they are marched.
    """

    intensity: Floats
    parameters: Floats
    floating: Floats
    mass: Floats
    """Of the segments."""
    segments: Segments
    law: Law
    horizon: Floats
    """The years to the last mass. The fields below say how far and how often the spot moves."""
    variance: Floats
    """From the diffusion."""
    jump_variance: Floats
    total_variance: Floats
    deviation: Floats
    """The standard deviation of the spot over its forward. It may be infinite."""
    jump_rate: Floats
    """The larger of the intensities under the money and the share measure."""
    compensator: Floats

    @classmethod
    def of(
        cls, segments: Segments, law: Law, intensity: Floats, parameters: Floats, **others: Floats
    ) -> Self:
        """It works out the fields from `horizon` to `compensator`, and is given the `others`."""
        mean, square = law.moment(parameters, np.array([[1.0], [2.0]]))
        horizon = np.zeros(len(intensity))
        horizon[segments.layout.counts > 0] = segments.end[segments.layout.positions == 0]
        variance = segments.layout.sum(segments.variance)
        from_jumps = jump_variance(law, intensity, parameters)
        squared_jump = np.minimum(np.maximum(square - 2 * mean + 1, 0.0), 1e100)
        return cls(
            intensity,
            parameters,
            segments=segments,
            law=law,
            horizon=horizon,
            variance=variance,
            jump_variance=from_jumps,
            total_variance=variance + from_jumps * horizon,
            deviation=np.sqrt(np.expm1(variance + intensity * horizon * squared_jump)),
            jump_rate=intensity * np.maximum(mean, 1.0),
            compensator=intensity * (mean - 1),
            **others,
        )

    def take(self, rows: Index) -> "Problems":
        return replace(super().take(rows), segments=self.segments.of(rows))

    def most_exposed(self) -> Floats:
        """The most mass that a move of the spot ever acts on."""
        return np.maximum(self.mass, self.floating)

    def most_jumps(self) -> Floats:
        """Expected up to the horizon, at the `jump_rate`."""
        return self.jump_rate * self.horizon

    def jump_moments(self) -> Floats:
        """As `Law.log_moments`, summed over the jumps up to the horizon."""
        return self.law.log_moments(self.parameters) * (self.intensity * self.horizon)[:, None]

    def least_variance(self) -> Floats:
        """That smooths the kink by today, whatever the diffusion. In the units of the masses."""
        return np.zeros(len(self))


@dataclass(frozen=True)
class MixtureProblems(Problems):
    """With mixtures of exponentials for Levy laws. The segments include their diffusions."""

    error: Floats
    """Of doing so, in the units of the masses."""
    shares: Floats
    """Of that error, at each of the frequencies of a `Spectrum`."""
    equivalent_variance: Floats
    """The variance, in those units, of a diffusion that would smooth the kink as they do."""

    def jump_moments(self) -> Floats:
        """The terms come in pairs, up and down, and most of a pair's skew cancels."""
        second, third, fourth = super().jump_moments()
        up, down = np.hsplit(third, 2)
        return np.array([second, third * np.tile((up + down) / (up - down), 2), fourth])

    def least_variance(self) -> Floats:
        return self.equivalent_variance
