"""For each period of a chain, even grids in log |w| on the sides of zero that w can reach.

w is the chain's value from that period on.
"""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.engines.fourier.chain import Chain
from gpupricer.models.levy import spectrum
from gpupricer.models.levy.spectrum import DEEP

SIDES = np.array([1.0, -1.0])

MARGIN = 16
"""Nodes past each edge that may still be read, so that a narrow domain has room to be smooth."""

PADDING = 40
"""Further nodes, which are never read. The filter keeps the FFT's wrap-around within them."""

WIDEST = 0.25
"""However smooth the option is, log(a + w) bends on this scale."""

HIDDEN_SMOOTHING = 0.3
"""Under this share of the kink's last width, a smoothing's remainder falls as its sixth power."""

_ORDERS = np.geomspace(1e-2, 1e9, 128)
"""For Chernoff's bound: how far a moment's power is outside 0 to 1."""


@dataclass(frozen=True)
class Resolution:
    nodes_a_width: float
    """In one standard deviation of the kink."""
    tail: float
    """What the edges of the domain may cost, relative to the size of the chain."""
    most_nodes: int
    """On one grid. A kink that would need more is smoothed."""
    most_in_all: int
    smoothing_share: float
    """Of the kink's last width. A Levy law's is smoothed by this at least, which spares nodes."""


@dataclass(frozen=True)
class Grids:
    """A row a period, and a column for each of the SIDES."""

    is_reached: Flags
    low: Floats
    high: Floats
    spacing: Floats
    smoothing: float
    """The least standard deviation that the kink is given."""


def lay_out(chain: Chain, resolution: Resolution) -> Grids:
    is_reached, low, high = _domains(chain, resolution.tail)
    widths = _kink_widths(chain, np.exp(high))
    smoothing = _smoothing(np.where(is_reached, high - low, 0.0), widths, resolution)
    if chain.law.is_levy:
        smoothing = max(smoothing, resolution.smoothing_share * min(_last_deviation(chain), 1.0))
    spacing = np.maximum(widths, smoothing) / resolution.nodes_a_width
    return Grids(is_reached, low - MARGIN * spacing, high + MARGIN * spacing, spacing, smoothing)


def is_left_sharp(chain: Chain, resolution: Resolution) -> bool:
    """Whether all of the diffusion together is too slight to hide the smoothing."""
    return lay_out(chain, resolution).smoothing > HIDDEN_SMOOTHING * _last_deviation(chain)


def _last_deviation(chain: Chain) -> float:
    """Of the diffusion that smooths the kink, or of one that does so as well as a Levy law."""
    exposure = np.minimum((chain.masses[None, :-1].cumsum(axis=1) / chain.masses[0]) ** 2, 1.0)
    years, variance = exposure @ chain.durations, exposure @ chain.variances
    return float(
        np.sqrt(spectrum.equivalent_variance(chain.law, chain.parameters, years, variance, DEEP)[0])
    )


def _smoothing(lengths: Floats, widths: Floats, resolution: Resolution) -> float:
    """The least floor on the widths that keeps the grids within their numbers of nodes."""
    needs = lengths * resolution.nodes_a_width
    too_fine = needs > resolution.most_nodes * widths
    smoothing = max(needs[too_fine].max(initial=0.0) / resolution.most_nodes, resolution.tail)
    while (excess := (needs / np.maximum(widths, smoothing)).sum() / resolution.most_in_all) > 1.01:
        smoothing = max(smoothing, widths[needs > 0].min()) * excess
    return float(smoothing)


def _to_come(items: Floats) -> Floats:
    """The sum of each item and those after it."""
    return items[::-1].cumsum(axis=0)[::-1]


def _domains(chain: Chain, tail: float) -> tuple[Flags, Floats, Floats]:
    """Each mass to come grows by a factor between exp(-fall) and exp(rise), which bounds w."""
    rise, fall = (_reach(chain, powers, tail)[:, None] for powers in (1 + _ORDERS, -_ORDERS))
    same_side = _to_come(np.outer(chain.masses[1:], SIDES).clip(0))
    other_side = same_side[:, ::-1]
    outer = same_side * np.exp(rise) - other_side * np.exp(-fall)
    inner = same_side * np.exp(-fall) - other_side * np.exp(rise)
    is_reached = outer > 0
    outer = np.where(is_reached, outer, 1.0)
    # To hold an option flat near zero costs the distance, times the chance of being within it.
    nearest = outer * np.exp(-rise - np.maximum(fall, np.log(len(chain) / tail) / 2))
    return is_reached, np.log(np.maximum(inner, nearest)), np.log(outer)


def _reach(chain: Chain, powers: Floats, tail: float) -> Floats:
    """By Chernoff's and Doob's bounds, from the best of these moments.

    A path that leaves the domain at w costs at most about the root of |w|, hence the half.
    """
    from_jumps = np.outer(_to_come(chain.durations), chain.jump_cumulant(powers))
    from_diffusion = np.outer(_to_come(chain.variances), powers * (powers - 1) / 2)
    rarity = np.log(len(chain) / tail)
    reaches = (from_jumps + from_diffusion + rarity) / np.abs(powers - 0.5)
    # The moments of the powers 0 and 1 are one under every law.
    return np.asarray(np.fmin.reduce(reaches, axis=1, initial=2 * rarity))


def _kink_widths(chain: Chain, outer: Floats) -> Floats:
    """About the standard deviation, in log |w|, of the kink that each period starts from.

    The first period is sampled after its own diffusion, and the others before theirs.
    """
    kink, before = np.abs(chain.masses[:-1].cumsum()), np.arange(-1, len(chain) - 1).clip(0)
    deviation = np.sqrt((kink**2 * chain.variances).cumsum())[before]
    widths = deviation[:, None] / np.minimum(outer, np.maximum.accumulate(kink)[:, None])
    # Adding a mass to a positive w never narrows anything in the logarithm.
    widths[:, 0] = np.maximum(widths[:, 0], np.sqrt(chain.variances.cumsum())[before])
    # The spread of w must be resolved too, or it would not average the grid's ripples away.
    spread = np.sqrt(_to_come(chain.variances))
    return np.asarray(np.minimum(widths, np.minimum(spread, WIDEST)[:, None]))
