"""The equations that are solved, each for all strikes at once."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.engines.pde.averages import Segment
from gpupricer.loops import Compiler, Matrix, Record, Records, clip, expm1, maximum, sqrt
from gpupricer.models.law import Law, variance_of_roots

_POWERS = np.array([[0.5], [1.0], [2.0]])


class Problem(Record):
    """E[max(integral of M against the segments - floating * M at their end - x, 0)], for every x.

    The segments run backwards in time, from the last mass to today, which is how they are marched.
    """

    first: int
    end: int
    """Of its segments."""
    mass: float
    """Their sum."""
    floating: float
    intensity: float

    horizon: float
    """The years to the last mass. The fields below say how far and how often the spot moves."""
    variance: float
    """From the diffusion."""
    jump_variance: float
    """For each year."""
    total_variance: float
    deviation: float
    """The standard deviation of the spot over its forward. It may be infinite."""
    jump_rate: float
    """The larger of the intensities under the money and the share measure."""
    compensator: float

    is_mixture: bool
    """Whether a mixture of exponentials stands for a Levy law. The segments have its diffusion."""
    mixture_error: float
    """In the units of the masses."""
    least_variance: float
    """In those units, of a diffusion that would smooth the kink as that law does. Else it is 0."""


class Problems(NamedTuple):
    """Under one family of laws."""

    rows: Records[Problem]
    segments: Records[Segment]
    law: Law
    parameters: Floats
    error_shares: Floats
    """Of a mixture's error, at each frequency of a `Spectrum`. Other laws have no columns."""

    def take(self, rows: Ints) -> "Problems":
        """They go on sharing the segments."""
        parameters, shares = self.parameters.take(rows, 0), self.error_shares.take(rows, 0)
        return Problems(self.rows.take(rows), self.segments, self.law, parameters, shares)

    def measured(self, compiled: Compiler) -> "Problems":
        """With the fields from `horizon` to `compensator` worked out, in place."""
        compiled(_measure)(self.rows, self.segments, self.law.moment(self.parameters, _POWERS))
        return self


def _measure(problems: Records[Problem], segments: Records[Segment], moments: Matrix) -> None:
    for row, problem in enumerate(problems):
        root, mean, square = moments[0, row], moments[1, row], moments[2, row]
        intensity, variance = problem.intensity, 0.0
        for segment in segments[problem.first : problem.end]:
            variance += segment.variance
        horizon = segments[problem.first].end if problem.first < problem.end else 0.0
        squared_jump = clip(square - 2 * mean + 1, 0.0, 1e100)
        problem.horizon, problem.variance = horizon, variance
        problem.jump_variance = variance_of_roots(intensity, root, mean)
        problem.total_variance = variance + problem.jump_variance * horizon
        problem.deviation = sqrt(expm1(variance + intensity * horizon * squared_jump))
        problem.jump_rate = intensity * maximum(mean, 1.0)
        problem.compensator = intensity * (mean - 1)


def most_jumps(problem: Problem) -> float:
    """Expected up to the horizon, at the `jump_rate`."""
    return problem.jump_rate * problem.horizon
