"""Each underlying's curves, checked and turned into the engine's piecewise linear functions."""

from dataclasses import dataclass, field

import numpy as np

from gpupricer.arrays import Floats, Ints, Ragged
from gpupricer.book.cells import show_date
from gpupricer.book.columns import DAYS_A_YEAR, MARKET
from gpupricer.engine.trades import NO_CURVES, NONE, Curves
from gpupricer.market.tables import MarketTable

FORWARD, DISCOUNT, SIGMA = range(3)


@dataclass
class CurveSet:
    """One underlying's curves, by FORWARD, DISCOUNT and SIGMA, and what is wrong with each."""

    numbers: list[int] = field(default_factory=lambda: [NONE] * 3)
    faults: list[str] = field(default_factory=lambda: [""] * 3)


class _Impossible(Exception):
    pass


def build_curves(table: MarketTable | None, today: int) -> tuple[dict[str, CurveSet], Curves]:
    """The forwards are held as plain logarithms, since a trade may bring its own spot.

    A discount curve is followed by its opposite, the growth that it implies, and a variance curve
    by its derivative.
    """
    sets: dict[str, CurveSet] = {}
    pool: list[tuple[Floats, Floats]] = []
    for name, rows in table.rows_by("underlying").items() if table else ():
        assert table is not None
        found = sets[name] = CurveSet()
        faulty = rows[table.cells.rejected[rows]]
        for kind, build in enumerate((_forward, _discount, _variance)):
            if len(faulty):
                found.faults[kind] = (
                    f"The curves of {name} can't be used. {table.fault(int(faulty[0]))}"
                )
                continue
            try:
                curves = build(table, rows, today)
            except _Impossible as error:
                found.faults[kind] = f"In {table.where}, {name} has {error}."
            else:
                found.numbers[kind] = len(pool) if curves else NONE
                pool += curves
    if not pool:
        return sets, NO_CURVES
    times, values = (
        np.concatenate([np.append(0.0, part) for part in parts])
        for parts in zip(*pool, strict=True)
    )
    layout = Ragged(np.array([len(curve[0]) + 1 for curve in pool]))
    return sets, Curves(layout, times, values, np.zeros(len(pool), np.int64))


def _points(table: MarketTable, rows: Ints, name: str, today: int) -> tuple[Floats, Floats, Floats]:
    """A column's days, times and values, in order. Points up to today are past, and left out."""
    rows = rows[table.cells.given(name)[rows]]
    days, first, same = np.unique(table.cells["date"][rows], return_index=True, return_inverse=True)
    values = table.cells[name][rows]
    for day in days[same][values != values[first][same]][:1]:
        raise _Impossible(f"conflicting values of {name} on {show_date(day)}")
    values, future = values[first], days > today
    if len(days) and not future.any():
        raise _Impossible(
            f"no {name} after the valuation date: its last is on {show_date(days[-1])}"
        )
    if name == "discount_factor" and (np.abs(values[days == today] - 1) > 1e-9).any():
        raise _Impossible(
            f"a discount_factor on the valuation date, {show_date(today)}, that is not 1"
        )
    return days[future], (days[future] - today) / DAYS_A_YEAR, values[future]


def _forward(table: MarketTable, rows: Ints, today: int) -> list[tuple[Floats, Floats]]:
    _, times, forwards = _points(table, rows, "forward", today)
    return [(times, np.log(forwards))] if len(times) else []


def _discount(table: MarketTable, rows: Ints, today: int) -> list[tuple[Floats, Floats]]:
    days, times, factors = _points(table, rows, "discount_factor", today)
    logs = np.log(factors)
    steep = np.abs(np.diff(logs, prepend=0.0)) > MARKET["rate"].high * np.diff(times, prepend=0.0)
    for day, factor in zip(days[steep], factors[steep], strict=True):
        raise _Impossible(
            f"a discount_factor of {factor:g} on {show_date(day)}, which implies a rate beyond 200%"
        )
    return [(times, logs), (times, -logs)] if len(times) else []


def _variance(table: MarketTable, rows: Ints, today: int) -> list[tuple[Floats, Floats]]:
    _, times, sigmas = _points(table, rows, "forward_sigma", today)
    days, term_times, terms = _points(table, rows, "term_sigma", today)
    if len(times) and len(term_times):
        raise _Impossible("both forward_sigma and term_sigma; give one of them")
    if len(times):
        lengths = np.diff(times, prepend=0.0)
        return [(times, np.cumsum(sigmas**2 * lengths)), (times, np.cumsum(2 * sigmas * lengths))]
    total = terms**2 * term_times
    for day in days[np.diff(total, prepend=0.0) < -1e-14][:1]:
        raise _Impossible(f"a term_sigma on {show_date(day)} under which the total variance falls")
    return [(term_times, total), (term_times, 2 * terms * term_times)] if len(term_times) else []
