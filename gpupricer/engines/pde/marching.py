"""Calls on problems of one form: planned, placed on their grids and refined."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Floats, Ints, Table, distinct, in_use
from gpupricer.backends.batch import BASE_CELLS, Form
from gpupricer.engines.pde.error_control import bounds
from gpupricer.engines.pde.error_control.differences import Variants, refine_differences
from gpupricer.engines.pde.error_control.refinement import Queries, refine
from gpupricer.engines.pde.grid.placement import PlacedCalls
from gpupricer.engines.pde.grid.planning import plan, plan_like
from gpupricer.engines.pde.problems import MixtureProblems, Problems
from gpupricer.engines.pde.reduction import Calls
from gpupricer.engines.request import PricingRequest


@dataclass(frozen=True)
class Solution(Table):
    values: Floats
    """A column for the call, and for each of its first two derivatives by the strike."""
    errors: Floats
    """Of each of those."""
    difference_error: Floats
    """Of a variant's call less its base's. It is NaN for a call that was solved by itself."""
    difference_change: Floats

    @classmethod
    def zeros(cls, count: int) -> "Solution":
        return cls(*np.zeros((2, count, 3)), *np.zeros((2, count)))

    @classmethod
    def of(cls, placed: PlacedCalls, u: Floats, errors: Floats) -> "Solution":
        """From u and any derivatives. Beyond the grid a call is worth its forward, or nothing."""
        found, orders = cls.zeros(len(u)), u.shape[1]
        scale = placed.unit[:, None] ** (1 - np.arange(orders))
        found.values[:, :orders], found.errors[:, :orders] = u * scale, errors * scale
        below, above = placed.place < 0, placed.place > BASE_CELLS
        found.values[below | above] = found.errors[below | above] = 0.0
        found.values[below, 0], found.values[below, 1] = placed.calls.forward[below], -1.0
        found.difference_error[:] = np.nan
        return found


def solve_form(
    all_problems: Problems,
    form: Form,
    calls: Calls,
    allowed: Floats,
    base: Ints,
    request: PricingRequest,
) -> Solution:
    """For a call that is not its own `base`, the error `allowed` is that of the difference."""
    bases, base = in_use(base, len(calls))
    kept, problem = in_use(calls.problem[bases], len(all_problems))
    problems = all_problems.take(kept) if len(kept) < len(all_problems) else all_problems
    tail = bounds.EDGE_SHARE * request.tolerance
    batch = plan(problems, form, tail)
    placed = PlacedCalls(problems, batch, calls.take(bases), problem)
    bounded = bounds.beyond_refinement(placed, tail)
    queries = Queries.of(placed, allowed[bases], bounded)
    refined = refine(batch, queries, request.backend)
    if isinstance(problems, MixtureProblems):
        refined.values[refined.is_singular, 1:] = np.nan
    found = Solution.of(placed, refined.values, refined.errors)
    if isinstance(problems, MixtureProblems):
        found.errors[:, 1:] += bounds.from_the_mixture(problems, placed)
    found = found.take(base)

    if len(rows := np.delete(np.arange(len(calls)), bases)):
        lead = base[rows]
        first, own_problem = distinct([calls.problem[rows], problem[lead]])
        own_problems = all_problems.take(calls.problem[rows[first]])
        own_batch = plan_like(own_problems, problems, batch, problem[lead[first]])
        own = PlacedCalls(own_problems, own_batch, calls.take(rows), own_problem)
        variants = Variants.of(own, allowed[rows], placed, lead)
        difference, error, change = refine_differences(
            request.backend, own_batch, variants, batch, queries, refined
        )
        u = refined.values[lead, :1] + difference[:, None]
        found.put(rows, Solution.of(own, u, refined.errors[lead, :1] + error[:, None]))
        found.difference_error[rows] = error * own.unit * own.is_inside()
        found.difference_change[rows] = change * own.unit * own.is_inside()
    found.errors[:, 0] += bounded[base]
    return found
