"""Problems under a Levy law, marched under the mixtures of exponentials that stand for it."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Floats, Ints, distinct, in_use, renumber, sum_in_order
from gpupricer.backends.batch import Form
from gpupricer.engine.error_control import bounds, guards
from gpupricer.engine.frames import choose_frames, squared_exposure
from gpupricer.engine.goal import Goal
from gpupricer.engine.marching import solve_form
from gpupricer.engine.reduction import Calls, Problems
from gpupricer.engine.spreads import Spreads
from gpupricer.models import MODELS
from gpupricer.models.levy.law import LevyLaw
from gpupricer.models.levy.mixture import Mixture, Sizes, smallest
from gpupricer.models.levy.spectrum import Spectrum


def solve_mixed(
    problems: Problems,
    spreads: Spreads,
    form: Form,
    calls: Calls,
    allowed: Floats,
    anchor: Ints,
    goal: Goal,
) -> tuple[Floats, Floats]:
    """As `solve_form`. A variant takes its anchor's terms and knee, for a smooth difference."""
    law = problems.law
    assert isinstance(law, LevyLaw)
    kept, problem = in_use(calls.problem[anchor], len(problems))
    sizes = _sizes(law, problems.take(kept), spreads.take(kept), form, goal).take(problem)
    values, errors = np.zeros((len(calls), 3)), np.empty(len(calls))
    for terms in np.unique(sizes.terms).tolist():
        rows = (sizes.terms == terms).nonzero()[0]
        some, knee, lead = calls.take(rows), sizes.knee[rows], renumber(anchor, rows)
        first, problem = distinct([some.problem, knee])
        mixed = _mixed(law, problems.take(some.problem[first]), terms, knee[first])
        some = replace(some, problem=problem)
        found, errors[rows] = solve_form(
            mixed, Spreads.of(mixed), form, some, allowed[rows], lead, goal, sizes.error[rows]
        )
        values[rows, : found.shape[1]] = found
    return values, errors


def _sizes(law: LevyLaw, problems: Problems, spreads: Spreads, form: Form, goal: Goal) -> Sizes:
    """With errors in the units of the masses."""
    legs, mass = problems.legs, np.maximum(problems.mass, problems.floating)
    exposure = squared_exposure(legs, choose_frames(problems, spreads, spreads, form), form)
    years, variance = (
        legs.layout.sum(exposure * clock) / mass**2 for clock in (legs.length, legs.variance)
    )
    # The error accrues as the exposure, whose integral is at most this by Cauchy and Schwarz.
    accruing = guards.MIXTURE_SAFETY * np.sqrt(years * spreads.horizon)
    spectrum = Spectrum.of(law, problems.parameters, years, variance)
    allowed = bounds.MIXTURE_SHARE * goal.tolerance / accruing
    sizes = smallest(law, problems.parameters, spectrum, allowed)
    return replace(sizes, error=sizes.error * accruing * mass)


def _mixed(law: LevyLaw, problems: Problems, terms: int, knee: Floats) -> Problems:
    mixture, legs = Mixture.of(law, problems.parameters, terms, knee), problems.legs
    intensity = sum_in_order((mixture.up + mixture.down).T)
    up, down = mixture.up / intensity[:, None], mixture.down / intensity[:, None]
    added = mixture.variance[legs.layout.owners] * legs.length
    return replace(
        problems,
        intensity=intensity,
        parameters=np.hstack([up, mixture.up_rate, down, mixture.down_rate]),
        legs=replace(legs, variance=legs.variance + added),
        law=MODELS["hyperexponential"],
        original=problems,
    )
