"""How a Levy law damps each frequency of the log strike, and so how far it smooths a kink."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Complexes, Floats, Table
from gpupricer.models.law import Law
from gpupricer.models.levy.law import LevyLaw

OCTAVE = np.log(2)
FREQUENCIES: Floats = 2.0 ** np.arange(-6.0, 34)
"""Those above them move no price by 1e-10. A cumulant is smooth in their logarithm."""

POWERS = np.asarray(0.5 + 1j * FREQUENCIES, np.complex128)
DIFFUSION = -(FREQUENCIES**2 + 0.25) / 2
"""The cumulant of a unit of variance."""

DEEP = 8.0
"""A depth past which little is left of a frequency, though the damping grow only as a logarithm."""


@dataclass(frozen=True)
class Spectrum(Table):
    """Of some years of a law beside a diffusion."""

    years: Floats
    variance: Floats
    """Of the diffusion, over those years."""
    cumulant: Complexes
    """Of one year of the jumps, as a row at the POWERS. One row may serve for all."""

    @classmethod
    def of(cls, law: LevyLaw, parameters: Floats, years: Floats, variance: Floats) -> "Spectrum":
        return cls(years, variance, law.cumulant(parameters.T[:, :, None], POWERS))

    def damping(self) -> Floats:
        """Each frequency is left with exp(-damping) of itself."""
        from_jumps = self.years[:, None] * self.cumulant.real
        return np.asarray(-from_jumps - self.variance[:, None] * DIFFUSION)

    def cut_short(self, most_variance: float) -> "Spectrum":
        """To the share of its years that has at most this variance."""
        share = np.minimum(most_variance / (8 * self.damping()[:, 0] + 1e-300), 1.0)
        return Spectrum(share * self.years, share * self.variance, self.cumulant)

    def cutoff(self, depth: float) -> Floats:
        """The frequency whose damping is `depth`, or the nearer end of the FREQUENCIES."""
        damping, rows = np.log(self.damping().clip(1e-300)), np.arange(len(self))
        above = (damping < np.log(depth)).sum(axis=1).clip(1, len(FREQUENCIES) - 1)
        low, high = damping[rows, above - 1], damping[rows, above]
        octaves = (np.log(depth) - low) / np.maximum(high - low, 1e-100)
        return np.asarray(FREQUENCIES[above - 1] * np.exp2(octaves.clip(0, 1)))

    def equivalent_variance(self, depth: float) -> Floats:
        """The variance of the diffusion that alone has the same `cutoff`."""
        return np.maximum(2 * depth / self.cutoff(depth) ** 2, self.variance)


def equivalent_variance(
    law: Law, parameters: Floats, years: Floats, variance: Floats, depth: float
) -> Floats:
    """As `Spectrum.equivalent_variance`, under any law. Finitely many jumps add nothing."""
    if not isinstance(law, LevyLaw):
        return variance
    return Spectrum.of(law, parameters, years, variance).equivalent_variance(depth)
