"""Problems under a Levy law, marched under the mixtures of exponentials that stand for it."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Floats, Ints, distinct, in_use, renumber, sum_in_order
from gpupricer.backends.batch import Form
from gpupricer.engines.pde.dispersion import Spreads
from gpupricer.engines.pde.error_control import bounds, guards
from gpupricer.engines.pde.grid.frames import choose_frames, squared_exposure
from gpupricer.engines.pde.marching import Solution, solve_form
from gpupricer.engines.pde.reduction import Calls, Mixed, Problems
from gpupricer.engines.request import Goal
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
) -> Solution:
    """As `solve_form`. A variant takes its anchor's terms and knee, for a smooth difference."""
    law = problems.law
    assert isinstance(law, LevyLaw)
    kept, problem = in_use(calls.problem[anchor], len(problems))
    sizes, blur = _choose(law, problems.take(kept), spreads.take(kept), form, goal)
    solution = Solution.zeros(len(calls))
    for terms in np.unique(sizes.terms).tolist():
        rows = (sizes.terms[problem] == terms).nonzero()[0]
        first, own = distinct([calls.problem[rows], problem[rows]])
        some, lender = problems.take(calls.problem[rows[first]]), problem[rows[first]]
        mixed = _mixed(law, some, sizes.take(lender), blur[lender])
        found = solve_form(
            mixed,
            Spreads.of(mixed),
            form,
            replace(calls.take(rows), problem=own),
            allowed[rows],
            renumber(anchor, rows),
            goal,
        )
        solution.put(rows, found)
    return solution


def _choose(
    law: LevyLaw, problems: Problems, spreads: Spreads, form: Form, goal: Goal
) -> tuple[Sizes, Floats]:
    """The mixtures' sizes and errors, and each law's blur, in the units of the masses."""
    legs, mass = problems.legs, problems.most_exposed()
    exposure = squared_exposure(legs, choose_frames(problems, spreads, spreads, form), form)
    years, variance = (
        legs.layout.sum(exposure * clock) / mass**2 for clock in (legs.length, legs.variance)
    )
    # The error accrues as the exposure, whose integral is at most this by Cauchy and Schwarz.
    accruing = guards.MIXTURE_SAFETY * np.sqrt(years * spreads.horizon)
    spectrum = Spectrum.of(law, problems.parameters, years, variance)
    allowed = bounds.MIXTURE_SHARE * goal.tolerance / accruing
    sizes = smallest(law, problems.parameters, spectrum, allowed)
    blur = spectrum.blur(guards.BLUR_DEPTH) * mass**2
    return replace(sizes, error=sizes.error * accruing * mass), blur


def _mixed(law: LevyLaw, problems: Problems, sizes: Sizes, blur: Floats) -> Mixed:
    mixture, legs = Mixture.of(law, problems.parameters, sizes.terms[0], sizes.knee), problems.legs
    intensity = sum_in_order((mixture.up + mixture.down).T)
    up, down = mixture.up / intensity[:, None], mixture.down / intensity[:, None]
    added = mixture.variance[legs.layout.owners] * legs.length
    return Mixed(
        intensity=intensity,
        parameters=np.hstack([up, mixture.up_rate, down, mixture.down_rate]),
        floating=problems.floating,
        mass=problems.mass,
        legs=replace(legs, variance=legs.variance + added),
        law=MODELS["hyperexponential"],
        error=sizes.error,
        shares=sizes.shares,
        blur=blur,
    )
