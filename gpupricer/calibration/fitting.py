"""One underlying's fit: bounded least squares on the errors in volatility, from several starts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from gpupricer.arrays import Floats
from gpupricer.calibration.choices import Choices
from gpupricer.calibration.diagnostics import (
    at_bounds,
    at_the_heaviest_tail,
    overshoots,
    undetermined,
)
from gpupricer.calibration.profile import CLOSE, ROUGH, STEP, Accuracy, Profile
from gpupricer.calibration.sigmas import Sigmas
from gpupricer.calibration.space import Space, Values
from gpupricer.european.lewis import Jumps
from gpupricer.market.loaders.quotes import QuotedOptions


class _Effort(NamedTuple):
    accuracy: Accuracy
    ftol: float
    xtol: float
    most_trials: int


SCREENING = _Effort(ROUGH, 3e-3, 1e-4, 10)
"""Each start is followed until it is plain which valley it is in,"""
POLISHING = _Effort(CLOSE, 1e-6, 1e-8, 12)
MOST_ROUNDS = 12
"""and the best to the bottom, in so many such rounds."""

STEP_LIMITS = (0.3, 0.1, 0.3, 0.1, 0.03, 3e-3, 3e-4)
"""A trust region creeps along a narrow valley that curves. So between two rounds come some plain
Gauss-Newton steps, which may go uphill. Each goes at most so far in each singular direction, so the
long ones run along the valley, and the short ones drop back into it."""

HOP, HOP_STIFFNESS = 0.45, 0.1
"""Many small jumps give nearly the smile of a few large ones, and each may be a local minimum. So
the search goes on with the intensity held this far off, a factor of four, and then lets it go."""

PROMISING = 1.002
"""A candidate that has settled is followed further only if its error is so many times smaller."""

FLAT = 3e-16
"""The least gradient that SciPy will stop at. Jumps that move no quote have none."""

EXACT = 1e-11
"""An error that no other start can better."""

JUMPS_SHARE = (0.15, 0.85)
"""Of the lowest variance at the money. The starts' intensities give their jumps such shares."""

AT_BOUND = 1e-4
"""A coordinate this near a bound is at it. The method never quite arrives."""


@dataclass(frozen=True)
class Fit:
    values: Values
    """Of the jump parameters, each with one row."""
    jumps: Jumps
    sigmas: Sigmas
    squares: Floats
    volatility: Floats
    """The model's, at each quote."""
    error: float
    """The root mean square, under the weights."""
    remarks: list[str]


class _Descent(NamedTuple):
    error: float
    coordinates: Floats
    is_settled: bool


def fit(
    quotes: QuotedOptions,
    weights: Floats,
    space: Space,
    choices: Choices,
    held: Floats | None = None,
) -> Fit:
    """The quotes are in order of contract and expiry. `held` has yesterday's coordinates."""
    sigmas = Sigmas(quotes, choices)
    profile = Profile(quotes, weights, space, sigmas)
    best = _Descent(0.0, space.low, True)
    if len(space):
        stiffness = np.full(len(space), 0.0 if held is None else choices.stiffness)
        search = _Search(profile, space, space.low if held is None else held, stiffness)
        best = search.from_all(_starts(space, sigmas, choices, held))
    near_bound = [best.coordinates - space.low < AT_BOUND, space.high - best.coordinates < AT_BOUND]
    coordinates = np.select(near_bound, [space.low, space.high], best.coordinates)
    trial = profile.at(coordinates)

    jumps, variance = space.jumps(coordinates[None]), sigmas.spans @ trial.squares
    volatility = profile.surface.volatilities(jumps, variance).values
    error = float(np.linalg.norm(profile.roots * (volatility - quotes.volatility)))
    remarks = at_bounds(space, coordinates) + sigmas.of_bounds(trial.squares)
    remarks += at_the_heaviest_tail(space, coordinates) + undetermined(profile, space, trial)
    remarks += overshoots(jumps, quotes)
    remarks += ["The search stopped before it had settled."] * (not best.is_settled)
    values = space.values(coordinates[None])
    return Fit(values, jumps, sigmas, trial.squares, volatility, error, remarks)


def _starts(space: Space, sigmas: Sigmas, choices: Choices, held: Floats | None) -> Floats:
    """They depend on the seed, and not on which other underlyings are fitted."""
    random = np.random.default_rng(choices.seed)
    points = space.starts(choices.starts, random)
    if space.moves_intensity:
        jumps, shares = space.jumps(points), random.uniform(*JUMPS_SHARE, len(points))
        wanted = shares * sigmas.at_the_money.min() ** 2
        intensity = jumps.intensity * wanted / np.maximum(jumps.variance(), 1e-100)
        points[:, 0] = space.axes[0].coordinate(intensity)
    return (points if held is None else np.vstack([held, points])).clip(space.low, space.high)


@dataclass(frozen=True)
class _Search:
    """Beside the quotes' errors, it counts each coordinate's distance from where it is `held`."""

    profile: Profile
    space: Space
    held: Floats
    stiffness: Floats

    def from_all(self, starts: Floats) -> _Descent:
        candidates = (self._descend(start, SCREENING) for start in starts)
        best = self._polish(min(candidates, key=lambda one: one.error))
        for hop in (HOP, -HOP) if self.space.moves_intensity else ():
            if best.error > EXACT:
                best = min(best, self._hop(best, hop), key=lambda one: one.error)
        return best

    def _hop(self, best: _Descent, hop: float) -> _Descent:
        held, stiffness = self.held.copy(), self.stiffness.copy()
        held[0], stiffness[0] = best.coordinates[0] + hop, HOP_STIFFNESS
        moved = replace(self, held=held, stiffness=stiffness)._descend(best.coordinates, SCREENING)
        candidate = self._descend(moved.coordinates, SCREENING)
        if candidate.is_settled and candidate.error * PROMISING > best.error:
            return best
        return self._polish(candidate)

    def _polish(self, found: _Descent) -> _Descent:
        for _ in range(MOST_ROUNDS):
            found = self._descend(found.coordinates, POLISHING)
            if found.is_settled:
                break
            found = min(found, *self._gauss_newton(found.coordinates), key=lambda one: one.error)
        return found

    def _gauss_newton(self, point: Floats) -> Iterator[_Descent]:
        residuals, jacobian = self._errors(point, POLISHING.accuracy)
        for longest in STEP_LIMITS:
            left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
            steps = (residuals @ left / (singular + 1e-100)).clip(-longest, longest)
            point = (point - steps @ right).clip(self.space.low, self.space.high)
            residuals, jacobian = self._errors(point, POLISHING.accuracy)
            yield _Descent(float(np.linalg.norm(residuals)), point, False)

    def _errors(self, point: Floats, accuracy: Accuracy) -> tuple[Floats, Floats]:
        """And their Jacobian."""
        trial, pull = self.profile.at(point, accuracy), self.stiffness * (point - self.held)
        jacobian = np.vstack([trial.jacobian, np.diag(self.stiffness)])
        if not self.space.law.is_levy:
            return np.append(trial.residuals, pull), jacobian
        near, steps = self.space.neighbours(point, STEP)
        penalty = self.space.violation(near)
        jacobian = np.vstack([jacobian, (penalty[1:] - penalty[0]) / steps])
        return np.concatenate([trial.residuals, pull, penalty[:1]]), jacobian

    def _descend(self, start: Floats, effort: _Effort) -> _Descent:
        # SciPy asks for the residuals and the Jacobian in turn.
        at = lru_cache(1)(lambda *point: self._errors(np.array(point), effort.accuracy))
        with np.errstate(divide="ignore", invalid="ignore"):  # SciPy's, where the errors are zero.
            found = least_squares(
                lambda point: at(*point)[0],
                start,
                lambda point: at(*point)[1],
                bounds=(self.space.low, self.space.high),
                ftol=effort.ftol,
                xtol=effort.xtol,
                gtol=FLAT,
                max_nfev=effort.most_trials,
            )
        error = np.sqrt(2 * found.cost)
        return _Descent(error, found.x, found.success or error < EXACT)
