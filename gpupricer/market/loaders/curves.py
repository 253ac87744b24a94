"""Each underlying's curves, checked and turned into piecewise linear functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Ragged, anywhere, is_among
from gpupricer.book.columns import DAYS_A_YEAR, MARKET
from gpupricer.cells import show_date
from gpupricer.market.curves import NO_CURVES, Curves, Shape
from gpupricer.market.loaders.tables import MarketTable

FORWARD, DISCOUNT, SIGMA, CONTRACTS = range(4)

_SAME_DISCOUNTING = 1e-3
"""A zero rate may be this far from a discount factor's, as another day count would put it."""


@dataclass(frozen=True)
class Curve:
    """One curve of one underlying. It ends before its `fault`, if it has one."""

    number: int = NONE
    fault: str = ""
    reach: float = np.inf
    """In years. A trade that needs nothing later is not touched by the fault."""
    summary: str = ""
    column: str = ""
    """That of the file which it was made from."""
    gaps: Mapping[float, str] | None = None
    """If contracts have their own sigmas: by their days, the faults of those that can't be used."""
    unusable: Mapping[float, str] = field(default_factory=dict)
    """By their days, the faults of some forwards. Each has a stand-in, which no trade may read."""


NO_CURVE_SET = (Curve(),) * 4
CurveSet = tuple[Curve, ...]
"""By FORWARD, DISCOUNT, SIGMA and CONTRACTS, which has the forwards as futures."""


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
    unusable: Mapping[float, str] = field(default_factory=dict)
    """By their days, the faults of any points that are kept though they are not sound."""

    @property
    def times(self) -> Floats:
        return (self.days - self.today) / DAYS_A_YEAR

    def take(self, kept: Flags | slice) -> "_Points":
        return replace(self, days=self.days[kept], values=self.values[kept])

    def curve(self, shape: Shape, values: Floats, sigmas: Floats | None = None) -> Curves:
        return Curves.of(Ragged(np.array([len(values)])), shape, self.times, values, sigmas)

    def later(self) -> "_Points":
        return self.take(self.days > self.today)

    def before(self, bad: Flags, why: Callable[[int], str]) -> "_Points":
        """Those before the first bad one. `why` explains the point at a place."""
        if not anywhere(bad):
            return self
        first = int(bad.argmax())
        return replace(self.take(slice(first)), fault=why(first))

    def is_sound(self) -> Flags:
        return ~is_among(self.days, np.array(sorted(self.unusable)))

    def before_unusable(self) -> "_Points":
        if not self.unusable:
            return self
        sound = self.before(~self.is_sound(), lambda place: self.unusable[self.days[place]])
        return replace(sound, unusable={})

    def bridged(self) -> "_Points":
        """With a value from its sound neighbours for each unusable point, which keeps its place."""
        if not self.unusable:
            return self
        sound = self.take(is_sound := self.is_sound())
        if not anywhere(is_sound):
            return self.before_unusable()
        between = np.interp(self.days, sound.days, sound.values)
        return replace(self, values=np.where(is_sound, self.values, between))


def build_curves(table: MarketTable | None, today: int) -> tuple[dict[str, CurveSet], Curves]:
    """The forwards are held as plain logarithms, since a trade may bring its own spot."""
    sets: dict[str, CurveSet] = {}
    pool: list[Curves] = []

    def add(points: _Points, curve: Curves) -> Curve:
        if not len(points.days):
            reach = -np.inf if points.fault else np.inf
            return Curve(fault=points.fault, reach=reach, column=points.name * bool(points.fault))
        pool.append(curve)
        reach = points.times[-1] if points.fault else np.inf
        number, summary = len(pool) - 1, _summary(points)
        return Curve(number, points.fault, reach, summary, points.name, unusable=points.unusable)

    for underlying, rows in table.rows_by("underlying").items() if table else ():
        assert table is not None
        reader = _Reader(table, underlying, rows, today)
        forwards = reader.all_points("forward").bridged()
        sigmas, gaps = _contract_sigmas(reader, forwards)
        quoted = replace(forwards, name="contract_sigma", values=sigmas).take(~np.isnan(sigmas))
        contracts = add(forwards, forwards.curve(Shape.CONTRACTS, np.log(forwards.values), sigmas))
        later = forwards.later()
        sets[underlying] = (
            add(forwards, later.curve(Shape.LINEAR, np.log(later.values))),
            add(*_discount(reader)) if reader.has("discount_factor", "zero_rate") else Curve(),
            add(*_variance(reader)) if reader.has("forward_sigma", "term_sigma") else Curve(),
            replace(contracts, summary=_summary(quoted), gaps=gaps),
        )
    return sets, Curves.joined(pool) if pool else NO_CURVES


def contract_labels(table: MarketTable, today: int) -> dict[tuple[str, float], str]:
    """By underlying and day. That of a row with a forward outranks any other."""
    cells = table.cells
    if not len(rows := cells.given("contract").nonzero()[0]):
        return {}
    rows = rows[cells.given("forward")[rows].argsort(kind="stable")]
    blank = cells.given("contract") & ~cells.rejected & (cells["date"] >= today)
    for column in ("forward", "discount_factor", "zero_rate", "forward_sigma", "term_sigma"):
        blank &= ~cells.given(column)
    points = cells.numbers("underlying") + 1j * cells["date"]
    table.warn_of(
        (blank & ~np.isin(points, points[cells.given("forward")])).nonzero()[0],
        "The contract has no forward. On futures, its fixings then take the next one.",
    )
    keys = zip(cells.texts("underlying", rows), cells["date"][rows].tolist(), strict=True)
    return dict(zip(keys, cells.texts("contract", rows), strict=True))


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

    def has(self, *names: str) -> bool:
        return any(len(self.filled(name)) for name in self.table.cells.present(names))

    def points(self, name: str, rows: Ints | None = None, values: Floats | None = None) -> _Points:
        """Those before the first that is unusable."""
        return self.all_points(name, rows, values).before_unusable()

    def all_points(
        self, name: str, rows: Ints | None = None, values: Floats | None = None
    ) -> _Points:
        """A column's, or else these rows with these values in its place."""
        table, rows = self.table, self.filled(name) if rows is None else rows
        days = table.cells["date"][rows]
        values = table.cells[name][rows] if values is None else values
        owner = f"In {table.where}, {self.underlying} has"
        nothing = _Points(name, owner, self.today, days[:0], values[:0])
        if not len(rows):
            return nothing

        def unusable(what: str, row: int) -> str:
            return f"{what} of {self.underlying} can't be used. {table.fault(row)}"

        if anywhere(misplaced := np.isnan(days) | table.stale[rows]):
            return replace(nothing, fault=unusable("The curves", rows[misplaced][0]))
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

        def why(day: float) -> str:
            unreadable = rows[(days == day) & np.isnan(values)]
            if len(unreadable):
                return unusable("A point on the curves", unreadable[0])
            return f"{owner} conflicting values of {name} on {show_date(day)}."

        faults = {day: why(day) for day in dates[current & (ranges != 0)].tolist()}
        return replace(points.take(current), unusable=faults)


def _contract_sigmas(reader: _Reader, forwards: _Points) -> tuple[Floats, dict[float, str] | None]:
    """Beside each forward, or NaN, and the `gaps`. A fault concerns its own contract alone."""
    sigmas, rows = np.full(len(forwards.days), np.nan), reader.filled("contract_sigma")
    if not len(rows):
        return sigmas, None
    table, gaps = reader.table, {}
    days, values = table.cells["date"], table.cells["contract_sigma"]
    places = {day: place for place, day in enumerate(forwards.days.tolist())}
    for row in (row for row in rows.tolist() if days[row] in places):
        day, place = days[row], places[days[row]]
        if table.stale[row] or np.isnan(values[row]):
            gaps[day] = table.fault(row)
        elif abs(sigmas[place] - values[row]) > 0:
            gaps[day] = f"{forwards.owner} conflicting values of it."
        sigmas[place] = np.nan if day in gaps else values[row]
    table.warn_of(
        rows[(days[rows] > reader.today) & ~np.isin(days[rows], days[reader.filled("forward")])],
        "contract_sigma plays no part, since its date has no forward.",
    )
    return sigmas, gaps


def _discount(reader: _Reader) -> tuple[_Points, Curves]:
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
    return sound, sound.curve(Shape.LINEAR, np.log(sound.values))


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


def _variance(reader: _Reader) -> tuple[_Points, Curves]:
    forward, term = reader.points("forward_sigma").later(), reader.points("term_sigma").later()
    if len(reader.filled("forward_sigma")):
        if len(reader.filled("term_sigma")):
            fault = f"{term.owner} both forward_sigma and term_sigma; give one of them."
            return replace(term.take(slice(0)), fault=fault), NO_CURVES
        sigmas, lengths = forward.values, np.diff(forward.times, prepend=0.0)
        total = np.cumsum(sigmas**2 * lengths)
        return forward, forward.curve(Shape.FORWARD_SIGMA, total, sigmas)
    sound = term.before(
        np.diff(term.values**2 * term.times, prepend=0.0) < -1e-14,
        lambda place: (
            f"{term.owner} a term_sigma on {show_date(term.days[place])} under which "
            "the total variance falls."
        ),
    )
    return sound, sound.curve(Shape.TERM_SIGMA, sound.values**2 * sound.times, sound.values)


def _summary(points: _Points) -> str:
    """The first and the last sound point, for the report."""
    points = points.take(points.is_sound()) if points.unusable else points
    if not len(points.days):
        return ""
    values = points.values
    if points.name == "zero_rate":
        values = -np.log(values) / points.times
    ends = (f"{values[end]:.6g} on {show_date(points.days[end])}" for end in (0, -1))
    return f"{points.name} {' to '.join(dict.fromkeys(ends))}"
