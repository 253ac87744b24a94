"""What the report shows of the value at risk and of the day's change, in shares of a chart."""

from typing import Any

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.cells import show_date
from gpupricer.measures.explain import CAUSES, PARTS, TOTAL
from gpupricer.runs.totals.changes import ChangeTotals
from gpupricer.runs.totals.value_at_risk import Position, RiskTotals

MOST_PANELS, MOST_PARTS, MOST_DAYS, BINS = 6, 12, 5, 40


def risk_panels(risk: RiskTotals) -> tuple[list[dict[str, Any]], int]:
    """And how many more there are."""
    wholes = risk.wholes()
    return [_risk_panel(risk, one) for one in wholes[:MOST_PANELS]], len(wholes[MOST_PANELS:])


def _risk_panel(risk: RiskTotals, whole: Position) -> dict[str, Any]:
    panel = risk.figures(whole) | {"omissions": whole.left_out}
    if (profits := whole.profits()) is None:
        return panel
    parts = [risk.figures(part, whole) for part in whole.parts if part.digits is not None]
    parts.sort(key=lambda part: -abs(part["shortfall_contribution"]))
    worst = profits.argsort(kind="stable")[:MOST_DAYS]
    return panel | {
        "histogram": _histogram(profits, -panel["value_at_risk"]),
        "days": [(show_date(risk.moves.ends[move]), profits[move]) for move in worst],
        "parts": parts[:MOST_PARTS],
        "more_parts": len(parts[MOST_PARTS:]),
    }


def _histogram(profits: Floats, threshold: float) -> dict[str, Any] | None:
    """One edge of a bin is at the threshold, so that each bar is in the tail or out of it."""
    low, high = min(profits.min(), 0.0), max(profits.max(), 0.0)
    if not (width := (high - low) / BINS):
        return None
    bins, counts = np.unique(np.ceil((profits - threshold) / width), return_counts=True)
    start, span = min(threshold + (bins[0] - 1) * width, 0.0), (BINS + 2) * width
    bars = [
        {"start": (threshold + (at - 1) * width - start) / span, "height": count / counts.max()}
        | {"in_tail": at <= 0, "count": count}
        for at, count in zip(bins.tolist(), counts.tolist(), strict=True)
    ]
    marks = {"zero": -start / span, "threshold": (threshold - start) / span}
    return marks | {
        "bars": bars,
        "width": width / span,
        "low": profits.min(),
        "high": profits.max(),
    }


def waterfalls(totals: ChangeTotals) -> tuple[list[dict[str, Any]], int]:
    """Each part's bar starts where the one before ends, and the total's runs from zero."""
    changes, panels = totals.changes(), []
    for change in changes[:MOST_PANELS]:
        amounts = change.amounts()
        levels = np.cumsum([0.0, *(amounts[part] for part in PARTS)])
        low, span = levels.min(), np.ptp(levels) or 1.0
        steps = zip((*CAUSES, "total"), (*PARTS, TOTAL), (*levels[:-1], 0.0), strict=True)
        bars = [
            {"name": name, "amount": amounts[column], "width": abs(amounts[column]) / span}
            | {"start": (level + min(amounts[column], 0.0) - low) / span}
            for name, column, level in steps
        ]
        panels.append({"change": change, "bars": bars, "zero": -low / span})
    return panels, len(changes[MOST_PANELS:])
