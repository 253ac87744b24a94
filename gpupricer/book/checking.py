"""What the checks of a book and of the market's tables ask of their cells."""

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, anywhere
from gpupricer.cells import Cells
from gpupricer.column import Column, Kind
from gpupricer.models import MODELS

_IS_LEVY = np.array([*(law.is_levy for law in MODELS.values()), False])
"""By the places of the words of `model`, and then for an empty cell."""


def require(cells: Cells, name: str, needed: Flags | bool = True, reason: str = "") -> None:
    if anywhere(empty := np.isnan(cells[name])) and anywhere(empty := empty & needed):
        cells.reject(empty, f"{name} is empty; {reason}it must be {cells.columns[name].allowed()}.")


def has_floating_strike(cells: Cells) -> Flags:
    general: Flags = cells.filled("floating_strike", 0) != 0
    return general | cells.is_word("payoff", "average_strike")


def has_levy_model(cells: Cells) -> Flags:
    return _IS_LEVY[cells.numbers("model")]


def parameter_column(cells: Cells, column: Column, rows: Ints) -> Floats:
    """A list column comes as a matrix, padded with zeros."""
    if column.kind is Kind.NUMBER:
        return cells[column.name][rows]
    lists = cells.items(column.name, rows)
    layout = lists.layout
    matrix = np.zeros((len(rows), layout.counts.max()))
    matrix[layout.owners, layout.positions] = lists.items
    return matrix
