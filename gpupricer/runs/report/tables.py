"""The report's tables of groups, of what the scenarios move, and of the market's levels."""

from heapq import nlargest
from typing import Any

from gpupricer.book.columns import JUMP_COLUMNS, Name
from gpupricer.cells import show_date
from gpupricer.files.blocks import unmasked
from gpupricer.market.data import MarketData
from gpupricer.market.loaders.scenarios import Scenarios
from gpupricer.measures.explain import TOTAL
from gpupricer.runs.report.figures import amount, decimals_typed, signed
from gpupricer.runs.totals.columns import LEVELS
from gpupricer.runs.totals.groups import COUNTS, GroupTotals

MOST_ROWS = 100

_IN_PERCENT = ("rate", "dividend_yield", "sigma")
PERCENT_DECIMALS = 3

_SHIFT_COLUMNS = {
    "spot_shift": ("Prices, in proportion", 100, "%"),
    "price_shift": ("Prices, by an amount", 1, ""),
    "volatility_shift": ("Quoted volatility", 100, " points"),
    "sigma_shift": ("Sigma", 100, " points"),
    "rate_shift": ("Rate", 10_000, " bp"),
    "jump_intensity_shift": ("Jumps a year", 1, ""),
}
"""How the scenarios are shown: a title, a factor and a unit."""


def of_groups(groups: GroupTotals, scenarios: list[str]) -> dict[str, Any]:
    """The largest by value, in their own order. Of the scenarios, each has its worst."""
    kept, count = list[tuple[int, dict[str, Any]]](), 0
    for frame in groups.frames():
        rows = [*kept, *enumerate(frame.to_dicts(), count)]
        kept, count = (
            nlargest(MOST_ROWS, rows, lambda row: abs(row[1]["value"] or 0)),
            count + len(frame),
        )
    shown = []
    for _, row in sorted(kept, key=lambda row: row[0]):
        profits = [
            (row[f"pnl_{name}"], name) for name in scenarios if row[f"pnl_{name}"] is not None
        ]
        keys = [None if row[name] is None else str(row[name]) for name in groups.names]
        figures = {name: row[name] for name in ("currency", *COUNTS, *groups.figures)}
        shown.append(
            figures
            | {"names": keys}
            | dict(zip(("worst", "scenario"), min(profits, default=(None, None)), strict=True))
        )
    titles = {
        "value": "Value",
        TOTAL: "Change",
        "value_at_risk": "Value at risk",
        "expected_shortfall": "Shortfall",
    }
    columns = {name: title for name, title in titles.items() if name in groups.figures}
    return {
        "names": [*map(unmasked, groups.names)],
        "rows": shown,
        "columns": columns,
        "more": count - len(shown),
    }


def of_scenarios(scenarios: Scenarios) -> dict[str, Any]:
    """A column for each kind of shift that any of them has."""
    rows, columns = scenarios.definitions(), {}
    for shift, (title, factor, unit) in _SHIFT_COLUMNS.items():
        if any(amounts := [factor * own[shift] for _, _, own in rows]):
            decimals = decimals_typed(amounts[:MOST_ROWS])
            columns[title] = [signed(one, decimals, unit) for one in amounts[:MOST_ROWS]]
    return {"rows": rows[:MOST_ROWS], "columns": columns, "more": len(rows[MOST_ROWS:])}


def of_levels(rows: list[dict[str, Any]], market: MarketData) -> list[dict[str, Any]]:
    """Each row has an underlying's models, and the lowest and highest of each of its levels."""
    columns, shown = {level: _spans(level, rows) for level in LEVELS}, []
    for place, row in enumerate(rows):
        name, spans = (
            Name(row["underlying"] or ""),
            {level: own[place] for level, own in columns.items()},
        )
        jumps = [f"{level} {spans[level]}" for level in JUMP_COLUMNS if spans.get(level)]
        days, prices = market.fixings.sound_history(name, market.today or 0)
        others = {
            "underlying": row["underlying"],
            "model": ", ".join([*row["model"], *jumps]),
            "fixing": prices[-1] if len(days) else None,
            "fixed_on": show_date(days[-1]) if len(days) else None,
            "curves": market.curves_of(name),
        }
        shown.append(spans | others)
    return shown


def _spans(level: str, rows: list[dict[str, Any]]) -> list[str | None]:
    """For each underlying: one figure, or the two between which its trades' own lie."""
    factor, unit = (100, "%") if level in _IN_PERCENT else (1, "")
    given = ([row.get(f"{end} {level}") for end in ("low", "high")] for row in rows)
    ends = [[factor * end for end in pair if end is not None] for pair in given]
    decimals = decimals_typed(end for pair in ends for end in pair)
    decimals = min(decimals, PERCENT_DECIMALS) if unit else decimals
    return [
        " to ".join(dict.fromkeys(amount(end, decimals) + unit for end in pair)) or None
        for pair in ends
    ]
