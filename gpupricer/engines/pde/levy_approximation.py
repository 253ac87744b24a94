"""Problems under a Levy law, marched under the mixtures of exponentials that stand for it."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Floats, Ragged, distinct, in_use, renumber, sum_in_order
from gpupricer.backends.batch import Form
from gpupricer.engines.pde.error_control import bounds, guards
from gpupricer.engines.pde.grid.frames import frame
from gpupricer.engines.pde.marching import Solution, solve_form
from gpupricer.engines.pde.problems import Problem, Problems
from gpupricer.engines.pde.reduction import Call
from gpupricer.engines.request import PricingRequest
from gpupricer.loops import Compiler, Records
from gpupricer.models import MODELS
from gpupricer.models.levy.law import LevyLaw
from gpupricer.models.levy.mixture import Mixture, Sizes, error_change, smallest
from gpupricer.models.levy.spectrum import Spectrum


def solve_as_mixtures(
    problems: Problems, form: Form, calls: Records[Call], request: PricingRequest
) -> Records[Solution]:
    """As `solve_form`. A variant takes its base's terms and knee, for a smooth difference."""
    law, compiled = problems.law, request.backend.compiled
    assert isinstance(law, LevyLaw)
    kept, problem = in_use(calls["problem"][calls["base"]], len(problems.rows))
    bases = problems.take(kept)
    mass = np.maximum(bases.rows["mass"], bases.rows["floating"])
    spectrum = _spectrum(law, bases, form, mass, compiled)
    # The error accrues as the exposure, whose integral is at most this by Cauchy and Schwarz.
    accruing = guards.MIXTURE_SAFETY * np.sqrt(spectrum.years * bases.rows["horizon"])
    most_error = bounds.MIXTURE_SHARE * request.tolerance / accruing
    sizes = smallest(law, bases.parameters, spectrum, most_error)
    in_masses = replace(sizes, error=sizes.error * accruing * mass)
    least_variance = spectrum.equivalent_variance(guards.EQUIVALENT_VARIANCE_DEPTH) * mass**2
    solutions = Solution.zeros(len(calls))
    for terms in np.unique(sizes.terms).tolist():
        rows = (sizes.terms[problem] == terms).nonzero()[0]
        first, own = distinct([calls["problem"][rows], problem[rows]])
        some, of_base = problems.take(calls["problem"][rows[first]]), problem[rows[first]]
        mixed = _mixed(law, some, in_masses.take(of_base), least_variance[of_base])
        own_calls = calls.take(rows)
        own_calls["problem"], own_calls["base"] = own, renumber(calls["base"], rows)
        found = solve_form(mixed.measured(compiled), form, own_calls, request)
        if (some.parameters != bases.parameters[of_base]).any():
            change = error_change(law, some.parameters, spectrum.take(of_base), sizes.take(of_base))
            found["difference_error"] += (change * (accruing * mass)[of_base])[own]
        solutions[rows] = found
    return solutions


def _spectrum(
    law: LevyLaw, problems: Problems, form: Form, mass: Floats, compiled: Compiler
) -> Spectrum:
    """Of the years and the variance that act on the masses."""
    plans, stages = frame(problems, form, problems.rows, compiled)
    layout = Ragged(plans["end"] - plans["first"])
    years, variance = (
        layout.sum(stages["exposure"] * stages[clock]) / mass**2 for clock in ("length", "variance")
    )
    return Spectrum.of(law, problems.parameters, years, variance)


def _mixed(law: LevyLaw, problems: Problems, sizes: Sizes, least_variance: Floats) -> Problems:
    mixture = Mixture.of(law, problems.parameters, sizes.terms[0], sizes.knee)
    intensity = sum_in_order((mixture.up + mixture.down).T)
    up, down = mixture.up / intensity[:, None], mixture.down / intensity[:, None]
    old = problems.rows
    layout = Ragged(old["end"] - old["first"])
    segments = problems.segments.take(layout.items_from(old["first"]))
    segments["variance"] += mixture.variance[layout.owners] * segments["length"]
    rows = Problem.zeros(
        len(old),
        first=layout.starts,
        end=layout.ends,
        mass=old["mass"],
        floating=old["floating"],
        intensity=intensity,
        is_mixture=True,
        mixture_error=sizes.error,
        least_variance=least_variance,
    )
    parameters = np.hstack([up, mixture.up_rate, down, mixture.down_rate])
    return Problems(rows, segments, MODELS["hyperexponential"], parameters, sizes.shares)
