"""Errors that Richardson's table can't see until the grid resolves what causes them."""

from gpupricer.engines.pde.grid.placement import Place
from gpupricer.loops import Record, Records, fmin, maximum


class Hidden(Record):
    """One cause. It is in the units of the masses."""

    error: float
    """At the worst strike."""
    level: float
    """The first on which it shows."""
    width: float
    """Along the strikes, over which it swings."""
    is_floor: bool
    """Whether it is a floor on the estimate, and is not added to it."""


Causes = tuple[Records[Hidden], Records[Hidden]]
"""Of one call: those that arise at its problem's kink, and the ripples at its own strike."""


def still_hidden(causes: Causes, place: Place, level: int, order: int, is_floor: bool) -> float:
    """On this level, in u or in its derivative of this order."""
    total = 0.0
    for some, distance in ((causes[0], place.from_the_kink), (causes[1], 0.0)):
        for cause in some:
            if level < cause.level and cause.is_floor == is_floor:
                # Far from its cause an error swings no faster than u does.
                total += cause.error / maximum(cause.width / place.unit, distance) ** order
    return total / place.unit


def at_the_strike(causes: Causes, place: Place, level: int) -> float:
    """All of them, roughly. `still_hidden` has a margin that a price can afford, but no slope."""
    total = 0.0
    for some, distance in ((causes[0], place.from_the_kink), (causes[1], 0.0)):
        for cause in some:
            if level < cause.level:
                total += cause.error * fmin(cause.width / place.unit / distance, 1.0)
    return total / place.unit
