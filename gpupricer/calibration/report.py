"""A calibration's page: each fit, the market's and the model's smiles, and what was left out."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpupricer.calibration import charts
from gpupricer.calibration.choices import Choices
from gpupricer.calibration.underlyings import Outcome
from gpupricer.cells import show_date
from gpupricer.market.loaders.quotes import QuotedOptions
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.measures.results import STATUSES
from gpupricer.runs.report.pages import render

MOST_LEFT_OUT, MOST_OPEN = 100, 3
"""The quotes that are listed, and the underlyings whose smiles are shown without a click."""


def html(
    title: str,
    today: int,
    choices: Choices,
    table: MarketTable,
    quotes: QuotedOptions,
    outcomes: Sequence[Outcome],
    warnings: Sequence[str],
) -> str:
    worst_first = sorted(outcomes, key=lambda one: -STATUSES.index(one.status))
    left_out = table.cells.rejected.nonzero()[0]
    names = [*table.cells.labels.get("underlying", []), None]
    shown = {f"{one.task.name}: {one.message}" for one in outcomes}
    return render(
        Path(__file__).with_name("report.html"),
        title=title,
        date=show_date(today),
        choices=choices,
        fits=[_described(one, quotes, choices) for one in worst_first],
        left_out=[
            (names[quotes.underlying[row]], table.places.of(row), table.cells.messages[row])
            for row in left_out[:MOST_LEFT_OUT].tolist()
        ],
        left_out_count=len(left_out),
        warnings=[
            text for text in warnings if text not in shown and not text.startswith("Left out")
        ],
        most_open=MOST_OPEN,
        box=charts,
    )


def _described(outcome: Outcome, quotes: QuotedOptions, choices: Choices) -> dict[str, Any]:
    fit, task = outcome.fit, outcome.task
    described = {"name": task.name, "status": outcome.status, "message": outcome.message}
    described |= {"model": fit.jumps.law.name if fit else ""}
    if fit is None:
        return described | {"quotes": 0, "error": None, "parameters": [], "charts": []}
    parameters = [
        f"{name} {' '.join(f'{value:.4g}' for value in values.ravel())}"
        + " (fixed)" * (name in choices.fixed)
        for name, values in fit.values.items()
    ]
    return described | {
        "quotes": len(task.rows),
        "error": fit.error,
        "parameters": parameters,
        "charts": charts.charts(quotes.take(task.rows), fit),
    }
