"""The rows of the scenarios that have a date, and so move one point of a curve."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, distinct
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import Cells, show_date
from gpupricer.market.curves import SAME_DATE, Curves
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.shifts.shifts import PointShifts

CurvePoints = Mapping[str, Mapping[str, Floats]]
"""By underlying, and then by shift: the days of the points that it can move."""

EXPIRED = "expired"
"""In the place of a shift: the past days that the curves file still has."""

_MOVED = {"spot_shift": "forward", "sigma_shift": "sigma", "rate_shift": "rate"}


class PointShift(NamedTuple):
    shift: str
    underlying: int
    """Its place among the table's, or NONE for all."""
    years: float
    amount: float


def on_points(
    rows: list[PointShift],
    underlying: Ints,
    curves: Curves,
    shift: str,
    curve: Ints,
    parallel: Floats,
) -> PointShifts | None:
    """What a scenario's dated `rows` add to each trade's `curve`, beyond its `parallel` shift."""
    # An underlying's own row outranks that for all.
    rows = sorted((row for row in rows if row.shift == shift), key=lambda row: row.underlying)
    if not rows or not len(trades := (curve != NONE).nonzero()[0]):
        return None
    first, same = distinct([curve[trades], underlying[trades]])
    layout, knots = curves.layout.select(curve[trades[first]])
    trade, own = trades[first][layout.owners], np.full(len(knots), np.nan)
    for row in rows:
        is_own = (underlying[trade] == row.underlying) | (row.underlying == NONE)
        own[is_own & (np.abs(curves.dates[knots] - row.years) < SAME_DATE)] = row.amount
    number, whole = np.full(len(curve), NONE), parallel[trade]
    number[trades] = np.where(layout.any(~np.isnan(own))[same], same, NONE)
    added = np.log1p(own) - np.log1p(whole) if shift == "spot_shift" else own - whole
    return PointShifts(number, layout, np.nan_to_num(added))


def dated_rows(table: MarketTable, today: int | None, points: CurvePoints) -> Flags:
    """Those that can't be used are rejected. Any other date is only a label of its row."""
    cells, now = table.cells, np.inf if today is None or not points else today
    is_known = {shift: _is_point(cells, shift, points) for shift in (*_MOVED, EXPIRED)}
    is_live = (cells["date"] > now) | ((cells["date"] == now) & is_known["spot_shift"])
    has_expired = ((cells["date"] < now) & is_known[EXPIRED]) | (
        cells["date"] <= now
    ) & ~is_live & is_live.any()
    is_dated: Flags = is_live | has_expired
    cells.reject_unreadable(["date"], bool(is_dated.any()))
    is_label = (cells.given("date") | cells.is_unreadable("date")) & ~is_dated & ~cells.rejected
    table.warn_of(
        is_label.nonzero()[0], "date is no point of a curve, so the row moves whole curves."
    )
    table.warn_of(has_expired.nonzero()[0], "Its date has passed, so the row moves nothing.")
    for shift, moved in _MOVED.items():
        cells.reject(
            is_live & (cells.filled(shift, 0) != 0) & ~is_known[shift],
            f"{shift} is {{{shift}}} and date is {{date}}, but the curves have no {moved} of "
            "{whose} on that date. Correct it, or leave it empty to move the whole curve.",
            whose=lambda rows: cells.texts("underlying", rows, "any underlying"),
        )
    cells.reject(
        is_dated & (cells.filled("jump_intensity_shift", 0) != 0),
        "date is {date}, but jump_intensity_shift has no curve. Give it a row with no date.",
    )
    return is_dated


def _is_point(cells: Cells, shift: str, points: CurvePoints) -> Flags:
    places, place = cells.places("underlying"), cells.numbers("underlying")
    found = np.zeros(cells.count, np.bool_)
    for name, days in points.items():
        is_own = (place == NONE) | (place == places.get(name, NONE))
        found |= is_own & np.isin(cells["date"], days[shift])
    return found


def by_scenario(cells: Cells, rows: Ints, today: int) -> dict[str, list[PointShift]]:
    """Rows that conflict are rejected."""
    found: dict[str, dict[tuple[str, int, float], float]] = {}
    scenario, underlying = cells.numbers("scenario"), cells.numbers("underlying")
    conflicts = np.zeros(cells.count, np.bool_)
    for shift in _MOVED:
        for row in rows[cells.given(shift)[rows]]:
            own = found.setdefault(cells.labels["scenario"][scenario[row]], {})
            key = shift, int(underlying[row]), (cells["date"][row] - today) / DAYS_A_YEAR
            conflicts[row] |= own.setdefault(key, cells[shift][row]) != cells[shift][row]
    cells.reject(
        conflicts, "the scenario {scenario} has another row for this point, which conflicts."
    )
    return {name: [PointShift(*key, own[key]) for key in own] for name, own in found.items()}


def described(
    cells: Cells, rows: Ints, shifts: tuple[str, ...]
) -> list[tuple[str, str, dict[str, float]]]:
    """As `Scenarios.definitions`, with the date beside the underlying."""
    scenarios, names = cells.texts("scenario", rows), cells.texts("underlying", rows, "all")
    return [
        (
            scenario,
            f"{name} on {show_date(cells['date'][row])}",
            {shift: float(np.nan_to_num(cells[shift][row])) for shift in shifts},
        )
        for row, scenario, name in zip(rows, scenarios, names, strict=True)
    ]
