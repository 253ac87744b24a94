"""The rows of the scenarios that have a date, and so move one point of a curve."""

from collections.abc import Mapping
from functools import partial
from itertools import product

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import Cells, show_date
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.shifts.shifts import DatedShifts

CurvePoints = Mapping[str, Mapping[str, Floats]]
"""By underlying, and then by shift: the days of the points that it can move."""

EXPIRED, EXPIRIES, THEIR_CONTRACTS = "expired", "expiries", "their contracts"
"""In the place of a shift: the past days that the curves file still has, the days on which quotes
expire, and beside those the days of their contracts."""

FIELDS = {
    "spot_shift": "price_ratio",
    "price_shift": "price",
    "sigma_shift": "sigma",
    "volatility_shift": "volatility",
    "rate_shift": "rate",
    "jump_intensity_shift": "jump_intensity",
}
"""Each shift's among those of `Shifts`."""

_MOVED = {
    "spot_shift": "the curves have no forward",
    "price_shift": "the curves have no forward",
    "sigma_shift": "the curves have no sigma",
    "volatility_shift": "there is no quoted expiry, or unquoted sigma,",
    "rate_shift": "the curves have no rate",
}


def as_field(shift: str, amounts: Floats) -> Floats:
    return amounts + (shift == "spot_shift")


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
            f"{shift} is {{{shift}}} and date is {{date}}, but {moved} of {{whose}} on that "
            "date.{hint} Correct it, or leave it empty to move the whole curve.",
            hint=partial(_hints, cells, points, shift),
            whose=lambda rows: cells.texts("underlying", rows, "any underlying"),
        )
    cells.reject(
        is_dated & (cells.filled("jump_intensity_shift", 0) != 0),
        "date is {date}, but jump_intensity_shift has no curve. Give it a row with no date.",
    )
    return is_dated


def _hints(cells: Cells, points: CurvePoints, shift: str, rows: Ints) -> list[str]:
    """A sigma on futures is dated by its contract, and a quote by its own expiry."""

    def hint(name: str, day: float) -> str:
        for own in [points[name]] if name in points else [] if name else points.values():
            expiries, contracts = own[EXPIRIES], own[THEIR_CONTRACTS]
            if shift == "sigma_shift" and len(dates := contracts[expiries == day]):
                return (
                    " Options expire then: volatility_shift moves their quotes, and a sigma_shift "
                    f"takes the date of their contract, {show_date(dates[0])}."
                )
            if shift == "volatility_shift" and len(dates := expiries[contracts == day]):
                return f" The options on that contract expire on {show_date(dates[-1])}."
        return ""

    return [*map(hint, cells.texts("underlying", rows), cells["date"][rows])]


def _is_point(cells: Cells, shift: str, points: CurvePoints) -> Flags:
    places, place = cells.places("underlying"), cells.numbers("underlying")
    found = np.zeros(cells.count, np.bool_)
    for name, days in points.items():
        is_own = (place == NONE) | (place == places.get(name, NONE))
        found |= is_own & np.isin(cells["date"], days[shift])
    return found


def by_scenario(cells: Cells, rows: Ints, today: int) -> dict[str, DatedShifts]:
    """With a list for each underlying of the table, and a last for all others.

    Rows that conflict are rejected.
    """
    found: dict[str, dict[tuple[int, float], dict[str, float]]] = {}
    scenario, underlying = cells.numbers("scenario"), cells.numbers("underlying")
    conflicts = np.zeros(cells.count, np.bool_)
    for shift in _MOVED:
        for row in rows[cells.given(shift)[rows]]:
            key = int(underlying[row]), (cells["date"][row] - today) / DAYS_A_YEAR
            own = found.setdefault(cells.labels["scenario"][scenario[row]], {}).setdefault(key, {})
            conflicts[row] |= own.setdefault(shift, cells[shift][row]) != cells[shift][row]
    cells.reject(
        conflicts, "the scenario {scenario} has another row for this point, which conflicts."
    )
    count = len(cells.labels.get("underlying", ())) + 1
    return {name: _as_lists(points, count) for name, points in found.items()}


def _as_lists(points: Mapping[tuple[int, float], dict[str, float]], count: int) -> DatedShifts:
    """An underlying's own cell outranks that for all."""
    for_all = [years for underlying, years in points if underlying == NONE]
    keys = {key for key in points if key[0] != NONE} | {*product(range(count), for_all)}
    ordered = sorted(keys)
    rows = [points.get((NONE, key[1]), {}) | points.get(key, {}) for key in ordered]
    amounts = {
        FIELDS[shift]: as_field(shift, np.array([row.get(shift, np.nan) for row in rows]))
        for shift in _MOVED
        if any(shift in row for row in rows)
    }
    return DatedShifts(np.arange(count), np.array([complex(*key) for key in ordered]), amounts)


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
