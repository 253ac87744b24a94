"""Calls on their grids, each with all that guards its estimate."""

from typing import NamedTuple

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.batch import Plan, Stage
from gpupricer.engines.pde.averages import Segment
from gpupricer.engines.pde.error_control import bounds, guards
from gpupricer.engines.pde.error_control.ceilings import highest_level
from gpupricer.engines.pde.error_control.hidden import Hidden
from gpupricer.engines.pde.error_control.narrow_kinks import KINK_LEVELS, find_narrow_kinks
from gpupricer.engines.pde.error_control.ripples import (
    Resonance,
    at_strike,
    find_ripple,
    measure_resonance,
)
from gpupricer.engines.pde.error_control.safety import Caution, assess, precautions
from gpupricer.engines.pde.error_control.short_jumps import find_short_jumps
from gpupricer.engines.pde.grid.placement import Place, put_in_place
from gpupricer.engines.pde.grid.planning import Planned
from gpupricer.engines.pde.problems import Problem
from gpupricer.engines.pde.reduction import Call
from gpupricer.loops import Compiler, Cube, Matrix, Record, RecordRows, Records, minimum


class Placed(NamedTuple):
    planned: Planned
    places: Records[Place]
    allowed: Floats
    ripples: RecordRows[Hidden]
    """Those three have a row for each call, and the rest for each problem."""
    at_kinks: RecordRows[Hidden]
    resonances: RecordRows[Resonance]
    moments: Cube
    """The law's `log_moments`."""


class Query(Record):
    """The terms on which a call is refined, and how far it has got."""

    bounded: float
    """The error that is not left to the refinement, in the units of the masses."""
    allowed: float
    """What is left, in the units of u."""
    lowest_level: int
    """Coarser grids can agree with each other by luck, so nothing is accepted below this one."""
    highest_level: int
    safety: float
    """A factor on the estimate."""
    grain: float
    """An error in u'', as a share of it, that no estimate can see below the `grain_level`."""
    grain_level: float

    level: int
    """Of its u. One that the ceilings stop before it has an estimate stays on level 0."""
    last_level: int
    """That of the derivatives, which may be higher."""
    is_priced_early: bool
    """Whether a short pass gave its u. It keeps that, so that asking for Greeks moves no price."""
    has_converged: bool
    further_passes: int
    """That were taken since, for the sake of the derivatives."""
    is_singular: bool
    """Whether those ended far from their tolerances."""


class Figure(Record):
    """What the refinement knows of u, or of one of its derivatives."""

    value: float
    error: float
    first_change: float
    """What the first pass added to the figure from the three coarsest levels."""
    change: float
    estimate: float
    """Both are from the last pass alone."""


class _Limits(Record):
    """Of one problem."""

    bounded: float
    cost_of_a_cut: float
    highest_level: int


def place_calls(
    planned: Planned, calls: Records[Call], rows: Ints, problem: Ints, compiled: Compiler
) -> Placed:
    """The calls in these rows, each on that `problem` among those planned."""
    problems, plans, stages = planned.problems, planned.batch.plans, planned.batch.stages
    moments = problems.law.log_moments(problems.parameters)
    frequencies, coherences = problems.law.resonances(problems.parameters)
    for_jumps = moments.shape[2] * (2 if problems.rows[0].is_mixture else 1)
    at_kinks = Hidden.rows(len(plans), len(KINK_LEVELS) + for_jumps)
    resonances = Resonance.rows(*frequencies.shape)
    places, ripples = Place.zeros(len(rows)), Hidden.rows(len(rows), frequencies.shape[1])
    laws = moments, frequencies, coherences
    compiled(_find_causes)(
        problems.rows, problems.segments, plans, stages, *laws, at_kinks, resonances
    )
    compiled(_place)(calls, rows, problem, plans, resonances, places, ripples)
    return Placed(planned, places, calls["allowed"][rows], ripples, at_kinks, resonances, moments)


def _find_causes(
    problems: Records[Problem],
    segments: Records[Segment],
    plans: Records[Plan],
    stages: Records[Stage],
    moments: Cube,
    frequencies: Matrix,
    coherences: Matrix,
    at_kinks: RecordRows[Hidden],
    resonances: RecordRows[Resonance],
) -> None:
    for row, problem in enumerate(problems):
        plan, causes, own = plans[row], at_kinks[row], segments[problem.first : problem.end]
        find_narrow_kinks(problem, plan, stages[plan.first : plan.end], causes[: len(KINK_LEVELS)])
        find_short_jumps(problem, plan, moments[:, row], causes[len(KINK_LEVELS) :])
        for number, resonance in enumerate(resonances[row]):
            frequency, coherence = frequencies[row, number], coherences[row, number]
            measure_resonance(problem, own, plan, frequency, coherence, resonance)


def _place(
    calls: Records[Call],
    rows: Ints,
    problem: Ints,
    plans: Records[Plan],
    resonances: RecordRows[Resonance],
    places: Records[Place],
    ripples: RecordRows[Hidden],
) -> None:
    for row, place in enumerate(places):
        place.problem = problem[row]
        put_in_place(calls[rows[row]], plans[place.problem], place)
        for number, resonance in enumerate(resonances[place.problem]):
            find_ripple(resonance, plans[place.problem], place, ripples[row][number])


def open_queries(placed: Placed, tail: float, compiled: Compiler) -> Records[Query]:
    problems, batch = placed.planned
    plans, stages = batch.plans, batch.stages
    cautions, limits = Caution.zeros(len(plans)), _Limits.zeros(len(plans))
    queries = Query.zeros(len(placed.places))
    of_problems = problems.rows, problems.segments, plans, stages, placed.moments
    compiled(_assess_all)(*of_problems, tail, cautions, limits)
    of_calls = placed.places, placed.allowed, placed.ripples
    compiled(_open)(plans, cautions, limits, placed.resonances, *of_calls, queries)
    return queries


def _assess_all(
    problems: Records[Problem],
    segments: Records[Segment],
    plans: Records[Plan],
    stages: Records[Stage],
    moments: Cube,
    tail: float,
    cautions: Records[Caution],
    limits: Records[_Limits],
) -> None:
    for row, problem in enumerate(problems):
        plan, own = plans[row], limits[row]
        its_segments, its_stages = (
            segments[problem.first : problem.end],
            stages[plan.first : plan.end],
        )
        assess(problem, its_segments, plan, its_stages, moments[:, row], cautions[row])
        own.bounded = bounds.beyond_refinement(problem, plan, tail)
        own.cost_of_a_cut = bounds.cost_of_a_cut(plan, tail)
        own.highest_level = highest_level(problem, plan, its_stages)


def _open(
    plans: Records[Plan],
    cautions: Records[Caution],
    limits: Records[_Limits],
    resonances: RecordRows[Resonance],
    places: Records[Place],
    allowed: Floats,
    ripples: RecordRows[Hidden],
    queries: Records[Query],
) -> None:
    for row, place in enumerate(places):
        query, plan, own = queries[row], plans[place.problem], limits[place.problem]
        query.bounded = own.bounded + minimum(own.cost_of_a_cut * place.strike, plan.total)
        query.allowed = bounds.left_for_the_grid(allowed[row], query.bounded) / place.unit
        query.highest_level = own.highest_level
        rippled = overtones = 0.0
        for number, resonance in enumerate(resonances[place.problem]):
            ripple = ripples[row][number]
            rippled += ripple.error
            overtones += resonance.overtone * at_strike(place)
            if resonance.grain > query.grain:
                query.grain, query.grain_level = resonance.grain, ripple.level * resonance.fixings
        is_rippled = guards.RIPPLE_MARGIN * rippled > allowed[row]
        has_overtones = guards.RIPPLE_MARGIN * overtones > allowed[row]
        query.lowest_level, query.safety = precautions(
            cautions[place.problem], plan, place, is_rippled, has_overtones
        )


def grain_on(query: Query, next_to_last: int) -> float:
    """As any ripple in u'', it stays until the last two levels resolve it."""
    return query.grain if next_to_last < query.grain_level else 0.0
