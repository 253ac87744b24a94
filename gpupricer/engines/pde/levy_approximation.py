"""Problems under a Levy law, marched under the mixtures of exponentials that stand for it."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Floats, Ints, distinct, in_use, renumber, sum_in_order
from gpupricer.backends.batch import Form
from gpupricer.engines.pde.error_control import bounds, guards
from gpupricer.engines.pde.grid.frames import choose_frames, squared_exposure
from gpupricer.engines.pde.marching import Solution, solve_form
from gpupricer.engines.pde.problems import MixtureProblems, Problems
from gpupricer.engines.pde.reduction import Calls
from gpupricer.engines.request import PricingRequest
from gpupricer.models import MODELS
from gpupricer.models.levy.law import LevyLaw
from gpupricer.models.levy.mixture import Mixture, Sizes, error_change, smallest
from gpupricer.models.levy.spectrum import Spectrum


def solve_as_mixtures(
    problems: Problems,
    form: Form,
    calls: Calls,
    allowed: Floats,
    base: Ints,
    request: PricingRequest,
) -> Solution:
    """As `solve_form`. A variant takes its base's terms and knee, for a smooth difference."""
    law = problems.law
    assert isinstance(law, LevyLaw)
    kept, problem = in_use(calls.problem[base], len(problems))
    bases, mass = problems.take(kept), problems.most_exposed()[kept]
    spectrum = _spectrum(law, bases, form)
    # The error accrues as the exposure, whose integral is at most this by Cauchy and Schwarz.
    accruing = guards.MIXTURE_SAFETY * np.sqrt(spectrum.years * bases.horizon)
    most_error = bounds.MIXTURE_SHARE * request.tolerance / accruing
    sizes = smallest(law, bases.parameters, spectrum, most_error)
    in_masses = replace(sizes, error=sizes.error * accruing * mass)
    equivalent_variance = spectrum.equivalent_variance(guards.EQUIVALENT_VARIANCE_DEPTH) * mass**2
    solution = Solution.zeros(len(calls))
    for terms in np.unique(sizes.terms).tolist():
        rows = (sizes.terms[problem] == terms).nonzero()[0]
        first, own = distinct([calls.problem[rows], problem[rows]])
        some, of_base = problems.take(calls.problem[rows[first]]), problem[rows[first]]
        mixed = _mixed(law, some, in_masses.take(of_base), equivalent_variance[of_base])
        own_calls = replace(calls.take(rows), problem=own)
        found = solve_form(mixed, form, own_calls, allowed[rows], renumber(base, rows), request)
        if (some.parameters != bases.parameters[of_base]).any():
            change = error_change(law, some.parameters, spectrum.take(of_base), sizes.take(of_base))
            found.difference_error[:] += (change * (accruing * mass)[of_base])[own]
        solution.put(rows, found)
    return solution


def _spectrum(law: LevyLaw, problems: Problems, form: Form) -> Spectrum:
    """Of the years and the variance that act on the masses."""
    segments, mass = problems.segments, problems.most_exposed()
    exposure = squared_exposure(
        segments, choose_frames(problems, form, problems.most_jumps()), form
    )
    years, variance = (
        segments.layout.sum(exposure * clock) / mass**2
        for clock in (segments.length, segments.variance)
    )
    return Spectrum.of(law, problems.parameters, years, variance)


def _mixed(
    law: LevyLaw, problems: Problems, sizes: Sizes, equivalent_variance: Floats
) -> MixtureProblems:
    mixture = Mixture.of(law, problems.parameters, sizes.terms[0], sizes.knee)
    segments = problems.segments
    intensity = sum_in_order((mixture.up + mixture.down).T)
    up, down = mixture.up / intensity[:, None], mixture.down / intensity[:, None]
    added = mixture.variance[segments.layout.owners] * segments.length
    return MixtureProblems.of(
        intensity=intensity,
        parameters=np.hstack([up, mixture.up_rate, down, mixture.down_rate]),
        floating=problems.floating,
        mass=problems.mass,
        segments=replace(segments, variance=segments.variance + added),
        law=MODELS["hyperexponential"],
        error=sizes.error,
        shares=sizes.shares,
        equivalent_variance=equivalent_variance,
    )
