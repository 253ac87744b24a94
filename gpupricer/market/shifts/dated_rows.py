"""The rows of the scenarios that have a date, and so move one point of a curve."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import Cells, show_date
from gpupricer.market.curves import SAME_DATE
from gpupricer.market.loaders.tables import MarketTable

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


@dataclass(frozen=True)
class PointShifts:
    """Those of one scenario, for some trades."""

    shifts: list[PointShift]
    underlying: Ints
    """Each trade's."""

    def has(self, shift: str) -> bool:
        return any(one.shift == shift for one in self.shifts)

    def at(self, shift: str, trade: Ints, years: Floats) -> Floats:
        """NaN where no row has that point. An underlying's own row outranks that for all."""
        amounts = np.full(len(trade), np.nan)
        for one in sorted(self.shifts, key=lambda one: one.underlying):
            if one.shift == shift:
                is_own = (self.underlying[trade] == one.underlying) | (one.underlying == NONE)
                amounts[is_own & (np.abs(years - one.years) < SAME_DATE)] = one.amount
        return amounts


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
    names = [*cells.labels.get("underlying", []), "any underlying"]
    for shift, moved in _MOVED.items():
        cells.reject(
            is_live & (cells.filled(shift, 0) != 0) & ~is_known[shift],
            f"{shift} is {{{shift}}} and date is {{date}}, but the curves have no {moved} of "
            "{whose} on that date. Correct it, or leave it empty to move the whole curve.",
            whose=lambda rows: [names[place] for place in cells.numbers("underlying")[rows]],
        )
    cells.reject(
        is_dated & (cells.filled("jump_intensity_shift", 0) != 0),
        "date is {date}, but jump_intensity_shift has no curve. Give it a row with no date.",
    )
    return is_dated


def _is_point(cells: Cells, shift: str, points: CurvePoints) -> Flags:
    names, place = cells.labels.get("underlying", []), cells.numbers("underlying")
    found = np.zeros(cells.count, np.bool_)
    for name, days in points.items():
        is_own = (place == NONE) | (place == (names.index(name) if name in names else NONE))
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
    names, scenarios = (
        [*cells.labels.get("underlying", []), "all"],
        cells.labels.get("scenario", []),
    )
    return [
        (
            scenarios[int(cells["scenario"][row])],
            f"{names[cells.numbers('underlying')[row]]} on {show_date(cells['date'][row])}",
            {shift: float(np.nan_to_num(cells[shift][row])) for shift in shifts},
        )
        for row in rows
    ]
