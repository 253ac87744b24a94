"""What is doubtful in a smile: arbitrage between its strikes, outliers, and gaps in its quotes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged, Table
from gpupricer.book.columns import BOOK
from gpupricer.european import black

NOISE, WING_NOISE, TICK = 0.01, 0.1, 1e-4
"""A quote may be off by a point of volatility. In the wings, it may be off by what a tick of this
share of the forward is worth, up to a tenth of itself. Cboe's SPX and SPXW differ by that much."""

PEAK, TROUGH, WILD_END = 1.25, 0.6, 2.0
"""An outlier is this multiple of both its neighbours: real smiles dip, but seldom peak. At an end
it is the last multiple, or its inverse, of both its neighbour and the line through the next two."""

FAR, STEEP, FEWEST_FAR = 2.0, 3.0, 4
"""Premiums in too large a unit leave all but one of at least four strikes so many deviations from
the forward, with volatilities that grow so many times over with that distance."""

IN_PERCENT = BOOK["sigma"].suspect or np.inf

SPIKE, SPIKE_SHARE, FEWEST_FOR_A_SPIKE = 0.1, 0.85, 5
"""A milder outlier is this share of itself off, and explains that share of the bends around it. A
smile's own kink explains two thirds, but among fewer knots the two can't be told apart."""

SPARSE, SLIP = 1.25, 4.0
"""Over so many deviations, a short smile under jumps can turn as sharply as any of those. There
only a quote that is off by this factor counts, as with a slipped decimal point."""

FEWEST_PAIRS = 3
"""Of a call and a put, for a median that one wrong quote does not move."""

NARROW_GAP = 0.5
"""In deviations. A smile can't bend much within it."""


@dataclass(frozen=True)
class Knots(Table):
    """One for each strike of a smile that is used, in order."""

    row: Ints
    """Of its first quote in the file."""
    x: Floats
    """The logarithm of the strike, or of the moneyness."""
    k: Floats
    """NaN where the market's files give no forward."""
    years: Floats
    volatility: Floats
    parity_gap: Floats
    """Between the volatilities of the call and the put, where it has both. Or else NaN."""
    layout: Ragged

    def deviation(self) -> Floats:
        return np.asarray(self.volatility * np.sqrt(self.years))

    def neighbours(self, values: Floats, step: int) -> Floats:
        """The value so many knots further on, or NaN past the end of the smile."""
        place = self.layout.positions + step
        is_there = (place >= 0) & (place < self.layout.counts[self.layout.owners])
        return np.where(is_there, np.roll(values, -step), np.nan)


class Finding(NamedTuple):
    knots: Flags
    why: str
    is_grave: bool = False
    """Whether no price from those knots can be trusted."""


def noise(k: Floats, years: Floats, volatility: Floats) -> Floats:
    """How far each volatility may be off, with no fault."""
    root = np.sqrt(years)
    with np.errstate(divide="ignore", over="ignore"):
        of_a_tick = TICK / (black.vega(k, volatility * root) * np.exp(k / 2) * root)
    return np.asarray(np.fmax(np.minimum(of_a_tick, WING_NOISE * volatility), NOISE))


def findings(knots: Knots) -> Iterator[Finding]:
    is_in_other_units = _in_other_units(knots)
    yield Finding(
        is_in_other_units,
        "nearly all strikes of its expiry are far from the money at their own volatilities, as "
        "when premiums are not in the units of the strike.",
        is_grave=True,
    )
    is_in_percent = ~knots.layout.any(knots.volatility < IN_PERCENT)[knots.layout.owners]
    yield Finding(
        is_in_percent,
        f"all volatilities of its expiry are read as {IN_PERCENT:.0%} or more. If they are "
        "percentages, write them with a % sign, or give them a scale of 0.01 in a source file.",
    )
    is_told = is_in_other_units | is_in_percent
    has_arbitrage = _has_arbitrage(knots) & ~is_told
    yield Finding(
        has_arbitrage,
        "with it, the premiums of its expiry are not convex or not monotone in the strike, which "
        "allows an arbitrage.",
    )
    yield Finding(
        _is_outlier(knots) & ~has_arbitrage & ~is_told,
        "its volatility is far from those at the strikes beside it.",
    )


def is_bridged(knots: Knots, before: int, lost: int) -> bool:
    """Whether the smile can do without so many strikes, between this knot and the next."""
    if knots.layout.positions[before] + 1 == knots.layout.counts[knots.layout.owners[before]]:
        return False
    pair = knots.take(slice(before, before + 2))
    is_short = lost == 1 or np.ptp(pair.x) <= NARROW_GAP * pair.deviation()[0]
    return bool(is_short and np.ptp(pair.volatility) <= NOISE)


def _has_arbitrage(knots: Knots) -> Flags:
    """The knots to blame for a butterfly or a vertical spread that costs less than nothing.

    Each leg is priced at the edge of its noise. Of the legs, the blame goes to the one that is
    furthest from its own neighbours.
    """
    strike, margin = np.exp(knots.k), noise(knots.k, knots.years, knots.volatility)
    margin = np.fmax(margin, _usual_parity_gap(knots) / 2)
    bid, ask = (
        _calls(knots, np.maximum(1 + side * margin / knots.volatility, 0.1)) for side in (-1, 1)
    )
    left, right = knots.neighbours(strike, -1), knots.neighbours(strike, 1)
    ask_left, ask_right = knots.neighbours(ask, -1), knots.neighbours(ask, 1)
    share = (strike - left) / (right - left)
    butterfly = (1 - share) * ask_left + share * ask_right - bid
    call_spread, put_spread = ask_left - bid, ask_right + (right - strike) - bid
    sold = (np.fmin(butterfly, np.fmin(call_spread, put_spread)) < -TICK).nonzero()[0]

    first, last = (
        ends[knots.layout.owners[sold]] for ends in (knots.layout.starts, knots.layout.ends - 1)
    )
    legs = (sold + np.array([[0], [-1], [1]])).clip(first, last)
    blamed = np.zeros(len(knots), np.bool_)
    blamed[legs[_Spikes.of(knots).gain[legs].argmax(axis=0), np.arange(len(sold))]] = True
    return blamed


def _usual_parity_gap(knots: Knots) -> Floats:
    """The median of each knot's smile. A vendor with another forward than ours leaves such a step
    where its puts end and its calls begin, though each wing is sound."""
    layout = knots.layout
    ordered = knots.parity_gap[np.lexsort((knots.parity_gap, layout.owners))]
    known = layout.sum(~np.isnan(ordered)).astype(np.int64)
    median = np.where(known >= FEWEST_PAIRS, ordered[layout.starts + known // 2], np.nan)
    return np.asarray(median[layout.owners])


def _calls(knots: Knots, scale: Floats) -> Floats:
    """Undiscounted and over the forward, at this multiple of each volatility."""
    time_value = black.time_value(knots.k, scale * knots.deviation()) * np.exp(knots.k / 2)
    return np.asarray(time_value + np.maximum(-np.expm1(knots.k), 0.0))


def _line(knots: Knots, near: int, far: int) -> Floats:
    """The logarithm of the volatility, on the line through the knots so many places on."""
    x0, x1 = knots.neighbours(knots.x, near), knots.neighbours(knots.x, far)
    y0, y1 = (knots.neighbours(np.log(knots.volatility), step) for step in (near, far))
    return np.asarray(y0 + (y1 - y0) * (knots.x - x0) / (x1 - x0))


class _Spikes(NamedTuple):
    """Each knot's log volatility, moved alone so that the smile bends least around it."""

    size: Floats
    gain: Floats
    """In the sum of the squares of the bends. It is greatest at a lone wrong knot."""
    share: Floats
    """Of that sum."""

    @classmethod
    def of(cls, knots: Knots) -> "_Spikes":
        left, right = knots.neighbours(knots.x, -1), knots.neighbours(knots.x, 1)
        of_right = (knots.x - left) / (right - left)
        bend = np.log(knots.volatility) - _line(knots, -1, 1)
        # The bends at the knot before, at its own and at the one after, and its weight in each.
        bends = np.array([knots.neighbours(bend, step) for step in (-1, 0, 1)])
        weights = np.array(
            [-knots.neighbours(of_right, -1), 0 * bend + 1, knots.neighbours(of_right, 1) - 1]
        )
        along = np.nansum(weights * bends, axis=0)
        size = along / (np.nansum(weights**2, axis=0) + 1e-300)
        return cls(size, size * along, size * along / (np.nansum(bends**2, axis=0) + 1e-300))


def _is_outlier(knots: Knots) -> Flags:
    own = knots.volatility
    left, right = knots.neighbours(own, -1), knots.neighbours(own, 1)
    is_wild = (own > PEAK * np.maximum(left, right)) | (own < TROUGH * np.minimum(left, right))
    spikes, layout = _Spikes.of(knots), knots.layout
    least = np.maximum(SPIKE, 2 * noise(knots.k, knots.years, own) / own)
    is_spike = (np.abs(spikes.size) > least) & (spikes.share > SPIKE_SHARE)
    is_spike &= spikes.gain > np.maximum(*(knots.neighbours(spikes.gain, step) for step in (-1, 1)))
    is_wild |= is_spike & (layout.counts[layout.owners] >= FEWEST_FOR_A_SPIKE)
    for step, neighbour, other_side in ((1, right, left), (-1, left, right)):
        line = np.exp(_line(knots, step, 2 * step))
        is_off = own > WILD_END * np.maximum(neighbour, line)
        is_off |= own < np.minimum(neighbour, line) / WILD_END
        has_sound_neighbour = knots.neighbours(is_wild.astype(float), step) == 0
        is_wild |= np.isnan(other_side) & is_off & has_sound_neighbour
    low, high = np.fmin(left, right), np.fmax(left, right)
    gap = np.fmax(*(np.abs(knots.neighbours(knots.x, step) - knots.x) for step in (-1, 1)))
    is_dense = gap <= SPARSE * low * np.sqrt(knots.years)
    return np.asarray(is_wild & (is_dense | (own > SLIP * high) | (own < low / SLIP)))


def _in_other_units(knots: Knots) -> Flags:
    layout = knots.layout
    if not len(knots):
        return np.zeros(0, np.bool_)
    near = layout.sum(~(np.abs(knots.k) > FAR * knots.deviation()))
    low, high = (
        most.reduceat(knots.volatility, layout.starts) for most in (np.minimum, np.maximum)
    )
    is_off = (layout.counts >= FEWEST_FAR) & (near <= 1) & (high > STEEP * low)
    return np.asarray(is_off[layout.owners])
