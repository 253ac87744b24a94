"""What a user should know of a fit, beside its error."""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.calibration.profile import STEP, Profile, Trial
from gpupricer.calibration.space import Space
from gpupricer.european.diffusions import diffusion_sigmas
from gpupricer.european.lewis import Jumps
from gpupricer.market.loaders.quotes import QuotedOptions
from gpupricer.notices import counted, listed

CURVATURE_STEP = 1e-3
"""Of a coordinate, for a difference of two Jacobians."""

QUOTES_PRECISION = 1e-5
"""However close the fit, no quoted volatility is taken to be surer than this."""

UNDETERMINED, VAGUEST = 0.25, 10.0
"""Standard errors, in usual ranges of a parameter: the most at which it counts as known, and that
of one which the quotes say nothing of."""


def at_bounds(space: Space, coordinates: Floats) -> list[str]:
    return [
        f"{axis.name} is at its {side} bound, {bound:g}."
        for axis, at, *ends in zip(space.axes, coordinates, space.low, space.high, strict=True)
        for side, end, bound in zip(("lower", "upper"), ends, axis.search.bounds, strict=True)
        if at == end
    ]


def at_the_heaviest_tail(space: Space, coordinates: Floats) -> list[str]:
    is_there = bool(space.violation(coordinates[None])[0] > 0)
    return ["A tail is as heavy as a finite forward allows."] * is_there


def undetermined(profile: Profile, space: Space, trial: Trial) -> list[str]:
    """By the standard errors that the fit's own errors imply, were they independent noise."""
    if not len(space):
        return []
    is_free = (space.low < trial.coordinates) & (trial.coordinates < space.high)
    freedom = max(len(trial.residuals) - len(trial.squares) - is_free.sum(), 1)
    noise = max(trial.residuals @ trial.residuals, QUOTES_PRECISION**2) / freedom
    hessian = _hessian(profile, space, trial) * np.outer(is_free, is_free)
    curvatures, directions = np.linalg.eigh(hessian)
    variances = 1 / (curvatures.clip(0) / noise + 1 / VAGUEST**2)
    # A direction that only rescales some weights moves none of the values that are shown.
    near, steps = space.neighbours(trial.coordinates, STEP)
    shown = space.points(space.values(near))
    moves = directions.T @ ((shown[1:] - shown[0]) / steps[:, None] * is_free[:, None])
    is_loose = is_free & (variances @ moves**2 > UNDETERMINED**2)
    names = [space.axes[place].name for place in is_loose.nonzero()[0]]
    return [f"The quotes do not determine {listed(names)}."] * bool(names)


def overshoots(jumps: Jumps, quotes: QuotedOptions) -> list[str]:
    """A run from these quotes would have to reject the trades that read them."""
    each = jumps.take(np.zeros(len(quotes), np.int64))
    count = int(np.isnan(diffusion_sigmas(each, quotes.k, quotes.years, quotes.volatility)).sum())
    return [
        f"The jumps alone exceed {counted(count, 'quote')}, so a run with market.quotes rejects "
        "the trades that read there."
    ] * bool(count)


def _hessian(profile: Profile, space: Space, trial: Trial) -> Floats:
    """Of half the squared error. The model's own curvature is in it, since the best fit is often
    where the model can bend no further, and the Jacobian is singular."""
    near, steps = space.neighbours(trial.coordinates, CURVATURE_STEP)
    changes = np.array([profile.at(point).jacobian - trial.jacobian for point in near[1:]])
    bending = trial.residuals @ changes / steps[:, None]
    return np.asarray(trial.jacobian.T @ trial.jacobian + (bending + bending.T) / 2)
