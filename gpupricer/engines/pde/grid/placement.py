"""Where each call lies on its problem's grid."""

from gpupricer.backends.batch import BASE_CELLS, SIGNED_SCALE, Form, Plan
from gpupricer.engines.pde.reduction import Call
from gpupricer.loops import Record, arcsinh, clip, exp, log, rint, sinh


class Place(Record):
    problem: int
    strike: float
    unit: float
    """What u is in."""
    point: float
    """The strike as y."""
    cell: float
    """Along the grid, in cells of level 1. It may be beyond the grid."""
    node: int
    """Of level 1, around which the error is sampled."""
    from_the_kink: float
    """In y. Any grid but a signed one is centred on it."""
    wants_derivatives: bool


def put_in_place(call: Call, plan: Plan, place: Place) -> None:
    if plan.form == Form.MOVING:
        place.unit, place.point = 1.0, call.strike - plan.total + plan.floating
    else:
        place.unit, place.point = plan.total, call.strike / plan.total
    place.strike, place.wants_derivatives = call.strike, call.wants_derivatives
    place.cell = cell_of(plan, place.point)
    place.node = int(rint(inside(place)))
    if plan.form != Form.SIGNED:
        place.from_the_kink = abs(place.point - (plan.form == Form.POSITIVE))


def inside(place: Place) -> float:
    """Its cell, or the nearest on the grid."""
    return min(place.cell, BASE_CELLS) if place.cell > 0 else 0.0


def cell_of(plan: Plan, point: float) -> float:
    offset = point
    if plan.form != Form.MOVING:
        offset = log(point) if plan.form == Form.POSITIVE else arcsinh(point / SIGNED_SCALE)
    return arcsinh(offset / plan.width) / plan.spacing + plan.centre


def point_of(plan: Plan, cell: float) -> float:
    """The inverse of `cell_of`, and `Form.points` for one number."""
    offset = plan.width * sinh((cell - plan.centre) * plan.spacing)
    if plan.form == Form.MOVING:
        return offset
    offset = clip(offset, -300.0, 300.0)
    return exp(offset) if plan.form == Form.POSITIVE else SIGNED_SCALE * sinh(offset)
