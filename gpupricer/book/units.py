"""Values that are allowed, but that look as if they were in other units."""

from gpupricer.arrays import Floats, Ints
from gpupricer.cells import Cells

OTHER_UNITS = 10.0
"""Prices of one underlying are seldom this many times each other. Cents and dollars always are."""


def warn_of_percentages(cells: Cells) -> None:
    for name, values in cells.values.items():
        if name in cells.columns and (limit := cells.columns[name].suspect) is not None:

            def percent(rows: Ints, values: Floats = values) -> list[str]:
                return [f"{100 * value:,.6g}%" for value in values[rows]]

            cells.warn(
                abs(values) >= limit,
                f"{name} is {{{name}}}, which is read as {{percent}}. If it is a percentage, "
                "write it with a % sign, or give it a scale of 0.01 in a source file.",
                percent=percent,
            )


def warn_if_far_from_spot(cells: Cells, prices: Floats, what: str) -> None:
    """`prices` is NaN for the rows that are not concerned."""
    ratio = prices / cells["spot"]
    cells.warn(
        (ratio > OTHER_UNITS) | ((ratio > 0) & (ratio < 1 / OTHER_UNITS)),
        f"{what} is {{price}} and the spot is {{spot}}. Check that they are in the same units.",
        price=lambda rows: [f"{price:.6g}" for price in prices[rows]],
    )
