"""How many bumps a trade takes: a few at first, and more while the last of them still matters.

The degrees and the threshold are from 2,300 random trades of up to two years, against 14 bumps.
"""

from collections.abc import Mapping

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.measures.buckets.bumps import FORWARDS, SIGMAS, Bumps, Kind, Split
from gpupricer.measures.buckets.fixing_aggregation import is_long
from gpupricer.measures.buckets.shapes import is_split_by_contract
from gpupricer.measures.greeks.bumps import BUMP
from gpupricer.measures.valuer import Valuer
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.inputs import PricingInputs

CONTRACT_DEGREE, CURVE_DEGREE = 2, 3
"""At first. They leave about one trade in twenty unsettled."""

LATER_DEGREES = (5, 8, 12)

BASE_TOLERANCE = 1e-5
"""For bases that are not wanted as prices. It thins more schedules, and moved no sensitivity by
1e-5. The bump of a term sigma is too sharp for that."""

SETTLED = 1.5e-4
"""Of spot, for what the last bump adds to a point. Most often a tenth of that is left."""

CHAINED, NOISE = 2e-3, 1e-7
"""Vegas that are *chained* to the quotes are held to this share of the trade's largest too, down to
the second share of spot, where the slopes themselves are no better."""


def first_bumps(trades: Trades, kind: Kind, is_chained: Flags) -> Bumps:
    degrees = np.where(is_split_by_contract(trades.inputs), CONTRACT_DEGREE, CURVE_DEGREE)
    return Bumps(trades, kind, degrees, is_chained & (kind is SIGMAS))


def needs_own_base(inputs: PricingInputs, kind: Kind) -> Flags:
    """Long schedules are aggregated, and a continuous average is cut anew if its sigmas differ."""
    is_flat = is_split_by_contract(inputs) & ~inputs.has_several_factors() & (not inputs.are_swaps)
    changes: Flags = is_flat & (inputs.fixing_counts() == 0) & (kind is SIGMAS)
    return changes | is_long(inputs)


def is_settled(split: Split, inputs: PricingInputs) -> Flags:
    return split.error <= SETTLED * inputs.spot


def loosened(valuer: Valuer) -> Valuer:
    return valuer.to(max(valuer.tolerance, BASE_TOLERANCE))


def refined(bumps: Bumps, slopes: Floats, known: Floats, valuer: Valuer) -> Split:
    """As `Bumps.split`. The trades that are not settled get more bumps."""
    trades, split, done = bumps.trades, bumps.split(slopes, known), bumps.last.copy()
    valuer = loosened(valuer) if bumps.kind is FORWARDS else valuer
    for degree in LATER_DEGREES:
        largest = np.zeros(len(trades))
        np.maximum.at(largest, split.points.trade, np.abs(split.values))
        is_rough = split.error > CHAINED * largest + NOISE * trades.inputs.spot
        again = ~is_settled(split, trades.inputs) | (bumps.is_chained & is_rough)
        if not len(rows := again.nonzero()[0]):
            break
        finer = Bumps(
            trades.take(rows), bumps.kind, np.full(len(rows), degree), bumps.is_chained[rows]
        )
        slopes = np.pad(slopes, [(0, len(finer) - len(slopes)), (0, 0)])
        slopes[:, rows] += further_slopes({finer: done[rows]}, valuer)[finer]
        items, done[rows] = again[split.points.trade], finer.last
        found = finer.split(slopes[:, rows], known[items])
        split.values[items], split.error[rows] = found.values, found.error
    return split


def further_slopes(done: Mapping[Bumps, Ints], valuer: Valuer) -> dict[Bumps, Floats]:
    """For bumps of the same trades: a row for each, with zeros up to a trade's last `done`."""
    slopes = {bumps: np.zeros((len(bumps), len(last))) for bumps, last in done.items()}
    wanted = [
        (bumps, bump, rows)
        for bumps, last in done.items()
        for bump in range(1, len(bumps))
        if len(rows := (bumps.is_needed(bump) & (bump > last)).nonzero()[0])
    ]
    if not wanted:
        return slopes
    bases = np.unique(np.concatenate([rows for _, _, rows in wanted]))
    # Moved by nothing, the bases have the same segments as their variants.
    still = wanted[0][0].variant(0, bases, bases, 0.0).inputs
    probes = [bumps.variant(bump, rows, bases.searchsorted(rows)) for bumps, bump, rows in wanted]
    base, *moved = valuer.price(still, *probes)
    for probe, own in zip(probes, moved, strict=True):
        change = own.smooth - base.smooth[probe.rows]
        slopes[probe.bumps][probe.bump, probe.places] = change / BUMP
    return slopes
