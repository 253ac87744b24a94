"""A price as the limit of ever finer and wider grids, and of ever denser schedules."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from gpupricer.arrays import NONE, Floats
from gpupricer.engines.fourier import recursion
from gpupricer.engines.fourier.chain import Chain
from gpupricer.engines.fourier.grids import Resolution, is_left_sharp
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.products.timeline import INSTANT

NODES_A_WIDTH, REFINEMENT = 2.2, 1.3
"""On the first level, where a smooth kink is good to about 1e-8, and the factor to each next."""

SMOOTHING_SHARE, SHARPENING = 0.2, 1.6
"""For a Levy law's kink on the first level, and its divisor on each next."""

TAIL_SHARE, WIDENING = 0.01, 10.0
"""Of the allowed error, for the edges of the first level's domain, and its divisor on each next."""

LOOSEST_TAIL = 1e-8
"""A wider domain costs little, so a loose tolerance does not narrow it past this."""

FIRST_NODES, MOST_NODES = 1 << 14, 1 << 20
"""The most on one grid, on the first level and on the last. It doubles from each to the next."""

MOST_WORK = 1 << 24
"""Nodes over all periods of a level: some seconds. Counted, not timed, so that every machine gives
the same answer."""

FEWEST_VALUES = 3
"""For an estimate."""

ROUNDING = 1e-14
"""In each period, relative to the size of the chain."""

FIRST_CELLS, MOST_CELLS = 4, 1024
"""In the midpoint rules for a continuous average."""

ORDERS = (2, 3, 4, 5)
"""The powers of the cell in the error of those rules."""

GRID_SHARE = 0.125
"""Of the allowed error, for each rule's own. Extrapolation adds theirs up to about twice that."""


def price(trade: PricingInputs, tolerance: float) -> tuple[float, float]:
    """One trade's price, and its estimated error."""
    discount = trade.discount[0]
    allowed = tolerance / max(discount, 1e-100)
    start, end = trade.average_start[0], trade.average_end[0]
    if trade.fixing_counts()[0] and trade.future_weight[0]:
        _, times, weights = trade.all_fixings()
        value, error = _discrete(trade, times, weights, allowed)
    elif end - start > INSTANT and trade.future_weight[0]:
        value, error = _continuous(trade, allowed)
    else:
        value, error = _discrete(trade, np.array([end]), np.ones(1), allowed)
    scale = discount * trade.spot[0]
    return scale * max(value, 0.0), scale * error


def _remainder(values: Sequence[float], ratio: float) -> float:
    """The error of the last of some converging values, whose errors fall by about this ratio.

    One change can be small by luck, so the one before it counts too.
    """
    if len(values) < FEWEST_VALUES:
        return np.inf
    before, last = np.abs(np.diff(values[-3:]))
    return float(np.maximum(2 * last, before / ratio))


def _discrete(
    trade: PricingInputs, times: Floats, weights: Floats, allowed: float
) -> tuple[float, float]:
    """Undiscounted and over the spot. A level refines the grids and widens their domains."""
    chain = Chain.of(trade, times, weights)
    intrinsic, bound = max(trade.sign[0] * chain.masses.sum(), 0.0), chain.most_time_value()
    rounding = ROUNDING * chain.size * np.sqrt(len(chain) + 1)
    if not bound > rounding:
        return intrinsic, bound + rounding
    values: list[float] = []
    levels = list(_levels(chain, allowed))
    for level, resolution in enumerate(levels):
        values.append(recursion.time_value(chain, resolution))
        error = _remainder(values, ratio=4) + resolution.tail * chain.size
        if len(values) >= FEWEST_VALUES and is_left_sharp(chain, resolution):
            # Near a sharp kink, levels can agree by luck. The payoff is convex, so more smoothing
            # that is left in can't: it errs upwards at every strike, and by more.
            error += abs(
                recursion.time_value(chain, levels[level - 1], sharpened=False) - values[-1]
            )
        if error <= max(allowed - rounding, 2 * rounding):
            break
    # Each falls back on the bounds that hold in every model, even from a NaN.
    time_value, error = np.fmin(np.fmax(values[-1], 0.0), bound), np.fmin(error, bound)
    return intrinsic + time_value, error + rounding


def _levels(chain: Chain, allowed: float) -> Iterator[Resolution]:
    tail = min(TAIL_SHARE * allowed / chain.size, LOOSEST_TAIL)
    for level in range((MOST_NODES // FIRST_NODES).bit_length()):
        found = resolution(chain, level, FIRST_NODES, tail)
        if level >= FEWEST_VALUES and found.most_in_all > MOST_WORK:
            return
        yield found


def resolution(chain: Chain, level: int, first_nodes: int, first_tail: float) -> Resolution:
    nodes = first_nodes << level
    return Resolution(
        nodes_a_width=NODES_A_WIDTH * REFINEMENT**level,
        tail=max(first_tail / WIDENING**level, ROUNDING),
        most_nodes=nodes,
        # The kink widens as the root of time, so the grids' sizes add up to about this.
        most_in_all=int(4 * np.sqrt(len(chain)) * nodes),
        smoothing_share=SMOOTHING_SHARE / SHARPENING**level,
    )


def _continuous(trade: PricingInputs, allowed: float) -> tuple[float, float]:
    """Romberg's extrapolation of midpoint rules, whose cells end on the knots of any curves."""
    edges = _smooth_stretches(trade)
    lengths = np.diff(edges)
    first = np.ceil(lengths / lengths.sum() * FIRST_CELLS - 1e-9).astype(np.int64).clip(1)
    row: list[float] = []
    limits, errors = [], []
    for doubling in itertools.count():
        cells = first << doubling
        weights = (lengths / cells).repeat(cells)
        times = edges[0] + weights.cumsum() - weights / 2
        value, grid_error = _discrete(trade, times, weights / weights.sum(), GRID_SHARE * allowed)
        previous, row = row, [value]
        for order, coarser in zip(ORDERS, previous, strict=False):
            row.append(row[-1] + (row[-1] - coarser) / (2**order - 1))
        limits.append(row[-1])
        errors.append(grid_error)
        from_grids, from_cells = 2 * max(errors[-2:]), _remainder(limits, ratio=16)
        is_settled = from_cells <= max(allowed - from_grids, from_grids)
        if is_settled or (cells.sum() >= MOST_CELLS and doubling > 1):
            break
    return limits[-1], from_grids + from_cells


def _smooth_stretches(trade: PricingInputs) -> Floats:
    """The ends of the window, and the knots inside it."""
    start, end = trade.average_start[0], trade.average_end[0]
    curves = np.append(trade.growth_curve, trade.variance_curve)
    _, items = trade.curves.layout.select(curves[curves != NONE])
    knots = trade.curves.times[items] - trade.elapsed
    inside = knots[(knots > start + INSTANT) & (knots < end - INSTANT)]
    return np.unique([start, *inside, end])
