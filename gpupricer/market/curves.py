"""Each underlying's curves, checked and turned into the engine's piecewise linear functions."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged
from gpupricer.book.columns import DAYS_A_YEAR, MARKET
from gpupricer.cells import show_date
from gpupricer.engine.trades import NO_CURVES, NONE, Curves
from gpupricer.market.tables import MarketTable

FORWARD, DISCOUNT, SIGMA = range(3)

_SAME_DISCOUNTING = 1e-3
"""A zero rate may be this far from a discount factor's, as another day count would put it."""


@dataclass(frozen=True)
class Curve:
    """One curve of one underlying. It ends before its first fault, if it has one."""

    number: int = NONE
    fault: str = ""
    reach: float = np.inf
    """In years. A trade that needs nothing later is not touched by the fault."""
    summary: str = ""


NO_CURVE_SET = (Curve(),) * 3
CurveSet = tuple[Curve, ...]
"""By FORWARD, DISCOUNT and SIGMA."""


@dataclass(frozen=True)
class _Points:
    """A column's sound points from today on, in order, and why there are no more."""

    name: str
    owner: str
    """Starts a sentence about them."""
    today: int
    days: Floats
    values: Floats
    fault: str = ""

    @property
    def times(self) -> Floats:
        return (self.days - self.today) / DAYS_A_YEAR

    def take(self, kept: Flags | slice) -> "_Points":
        return replace(self, days=self.days[kept], values=self.values[kept])

    def later(self) -> "_Points":
        return self.take(self.days > self.today)

    def before(self, bad: Flags, why: Callable[[int], str]) -> "_Points":
        """Those before the first bad one. `why` explains the point at a place."""
        if not bad.any():
            return self
        first = int(bad.argmax())
        return replace(self.take(slice(first)), fault=why(first))


Knots = list[tuple[Floats, Floats]]
"""The times and the values of some of the engine's curves."""


def build_curves(table: MarketTable | None, today: int) -> tuple[dict[str, CurveSet], Curves]:
    """The forwards are held as plain logarithms, since a trade may bring its own spot.

    A discount curve is followed by its opposite, the growth that it implies, and a variance curve
    by its derivative.
    """
    sets: dict[str, CurveSet] = {}
    pool: Knots = []
    for underlying, rows in table.rows_by("underlying").items() if table else ():
        assert table is not None
        found = []
        for build in (_forward, _discount, _variance):
            points, knots = build(_Reader(table, underlying, rows, today))
            curve = Curve(fault=points.fault, reach=-np.inf if points.fault else np.inf)
            if len(points.days):
                reach = points.times[-1] if points.fault else np.inf
                curve = Curve(len(pool), points.fault, reach, _summary(points))
                pool += knots
            found.append(curve)
        sets[underlying] = tuple(found)
    if not pool:
        return sets, NO_CURVES
    times, values = map(np.concatenate, zip(*pool, strict=True))
    layout = Ragged(np.array([len(curve[0]) for curve in pool]))
    return sets, Curves(layout, times, values, np.zeros(len(pool), np.int64))


@dataclass(frozen=True)
class _Reader:
    """One underlying's rows of the table."""

    table: MarketTable
    underlying: str
    rows: Ints
    today: int

    def filled(self, name: str) -> Ints:
        cells, rows = self.table.cells, self.rows
        return rows[~np.isnan(cells[name][rows]) | cells.is_unreadable(name)[rows]]

    def points(self, name: str, rows: Ints | None = None, values: Floats | None = None) -> _Points:
        """A column's, or else these rows with these values in its place."""
        table, rows = self.table, self.filled(name) if rows is None else rows
        days, values = (
            table.cells["date"][rows],
            table.cells[name][rows] if values is None else values,
        )
        owner = f"In {table.where}, {self.underlying} has"
        nothing = _Points(name, owner, self.today, days[:0], values[:0])
        if not len(rows):
            return nothing

        def unusable(row: int) -> str:
            return f"The curves of {self.underlying} can't be used. {table.fault(row)}"

        if (misplaced := np.isnan(days) | table.stale[rows]).any():
            return replace(nothing, fault=unusable(rows[misplaced][0]))
        order = days.argsort(kind="stable")
        rows, days, values = rows[order], days[order], values[order]
        dates, first = np.unique(days, return_index=True)
        # An unreadable value is NaN, and so is the range of a date that has one.
        ranges = np.maximum.reduceat(values, first) - np.minimum.reduceat(values, first)
        points = replace(nothing, days=dates, values=values[first])
        if dates[-1] <= self.today:
            last = show_date(dates[-1])
            fault = f"{owner} no {name} after the valuation date: its last is on {last}."
            points = replace(points, fault=fault)
        current = dates >= self.today

        def why(place: int) -> str:
            day = dates[current][place]
            unreadable = rows[(days == day) & np.isnan(values)]
            if len(unreadable):
                return unusable(unreadable[0])
            return f"{owner} conflicting values of {name} on {show_date(day)}."

        return points.take(current).before(ranges[current] != 0, why)


def _from_zero(times: Floats, *curves: Floats) -> Knots:
    return [(np.append(0.0, times), np.append(0.0, values)) for values in curves]


def _forward(reader: _Reader) -> tuple[_Points, Knots]:
    """The knot at time zero has the first forward, today's included: what futures fix at today."""
    points = reader.points("forward")
    later = points.later()
    logs = np.log(np.append(points.values[:1], later.values))
    return points, [(np.append(0.0, later.times), logs)]


def _discount(reader: _Reader) -> tuple[_Points, Knots]:
    points = _discount_factors(reader)
    points = points.before(
        (points.days == points.today) & (np.abs(points.values - 1) > 1e-9),
        lambda _: (
            f"{points.owner} a discount_factor on the valuation date, "
            f"{show_date(points.today)}, that is not 1."
        ),
    ).later()
    falls = np.diff(np.log(points.values), prepend=0.0)
    sound = points.before(
        np.abs(falls) > MARKET["rate"].high * np.diff(points.times, prepend=0.0),
        lambda place: (
            f"{points.owner} a {points.name} on {show_date(points.days[place])} that "
            "implies a rate beyond 200%."
        ),
    )
    logs = np.log(sound.values)
    return sound, _from_zero(sound.times, logs, -logs)


def _discount_factors(reader: _Reader) -> _Points:
    """A `zero_rate` stands in on a date that has no `discount_factor`."""
    cells, with_factor = reader.table.cells, reader.filled("discount_factor")
    with_rate = reader.filled("zero_rate")
    if not len(with_rate):
        return reader.points("discount_factor")
    days, rates, factors = cells["date"], cells["zero_rate"], cells["discount_factor"]
    years = (days - reader.today) / DAYS_A_YEAR
    both = np.intersect1d(with_rate, with_factor)
    miss = np.abs(np.log(factors[both]) + rates[both] * years[both])
    reader.table.warn_of(
        both[(years[both] > 0) & ~(miss <= _SAME_DISCOUNTING * years[both])],
        "zero_rate does not agree with discount_factor, which is the one used.",
    )
    with_rate = with_rate[~np.isin(days[with_rate], days[with_factor])]
    if len(with_factor):  # They make a curve by themselves.
        unreadable = np.isnan(rates[with_rate])
        reader.table.warn_of(with_rate[unreadable], "zero_rate is not allowed, and is left out.")
        with_rate = with_rate[~unreadable]
    return reader.points(
        "discount_factor" if len(with_factor) else "zero_rate",
        np.append(with_factor, with_rate),
        np.append(factors[with_factor], np.exp(-rates[with_rate] * years[with_rate].clip(0, 300))),
    )


def _variance(reader: _Reader) -> tuple[_Points, Knots]:
    forward, term = reader.points("forward_sigma").later(), reader.points("term_sigma").later()
    if len(reader.filled("forward_sigma")):
        if len(reader.filled("term_sigma")):
            fault = f"{term.owner} both forward_sigma and term_sigma; give one of them."
            return replace(term.take(slice(0)), fault=fault), []
        sigmas, lengths = forward.values, np.diff(forward.times, prepend=0.0)
        total, slope = np.cumsum(sigmas**2 * lengths), np.cumsum(2 * sigmas * lengths)
        return forward, _from_zero(forward.times, total, slope)
    sound = term.before(
        np.diff(term.values**2 * term.times, prepend=0.0) < -1e-14,
        lambda place: (
            f"{term.owner} a term_sigma on {show_date(term.days[place])} under which "
            "the total variance falls."
        ),
    )
    times, sigmas = sound.times, sound.values
    return sound, _from_zero(times, sigmas**2 * times, 2 * sigmas * times)


def _summary(points: _Points) -> str:
    """The first and the last point, for the report."""
    values = points.values
    if points.name == "zero_rate":
        values = -np.log(values) / points.times
    ends = (f"{values[end]:.6g} on {show_date(points.days[end])}" for end in (0, -1))
    return f"{points.name} {' to '.join(dict.fromkeys(ends))}"
