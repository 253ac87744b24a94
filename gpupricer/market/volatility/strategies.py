"""A broker's row of risk reversals and butterflies, as a row for each of its options."""

import numpy as np

from gpupricer.arrays import Flags
from gpupricer.book.columns import BROKER_COLUMNS, QUOTED_STRIKES, QUOTES_FILE, STRATEGIES
from gpupricer.cells import LABELLED, Cells
from gpupricer.market.loaders.tables import MarketTable

AT_THE_MONEY = 0.5
"""The delta of `atm`, at which a straddle has none."""


def one_option_a_row(table: MarketTable) -> MarketTable:
    """A row that has a strike of any kind is one option already, whatever else it has."""
    cells = table.cells
    is_broker = _is_filled(cells, *BROKER_COLUMNS) & ~_is_filled(cells, *QUOTED_STRIKES)
    if not is_broker.any():
        return table
    _check(cells, is_broker)
    volatilities = {AT_THE_MONEY: cells["atm"]}
    for size, (reversal, butterfly) in STRATEGIES.items():
        for side in (-1, 1):
            volatilities[side * size] = cells["atm"] + cells[butterfly] + side * cells[reversal] / 2
    volatility, delta = np.column_stack([*volatilities.values()]), np.array([*volatilities])
    is_option = ~np.isnan(volatility) & (is_broker & ~cells.rejected)[:, None]
    is_option[:, 0] = True
    rows, options = is_option.nonzero()
    table, places = table.repeated(rows), is_broker[rows].nonzero()[0]
    rows, options = rows[places], options[places]
    for name in ("delta", LABELLED + "delta"):
        table.cells.put(name, places, delta[options])
    table.cells.put("implied_volatility", places, volatility[rows, options])
    table.cells.put("option_type", places, np.full(len(rows), np.nan))
    return table


def _is_filled(cells: Cells, *names: str) -> Flags:
    return np.asarray(np.any([cells.given(n) | cells.is_unreadable(n) for n in names], axis=0))


def _check(cells: Cells, is_broker: Flags) -> None:
    for name in BROKER_COLUMNS:
        cells.reject_unreadable([name], is_broker & ~cells.rejected)
    cells.reject(is_broker & ~cells.given("atm"), "atm is empty, so the row's wings have no level.")
    for pair in STRATEGIES.values():
        for name, other in (pair, pair[::-1]):
            cells.reject(
                is_broker & cells.given(name) & ~cells.given(other),
                f"{name} is {{{name}}}, but {other} is empty. A wing needs both, though one be 0.",
            )
            cells.reject(
                is_broker & (np.abs(cells[name]) > cells["atm"]),
                f"{name} is {{{name}}}, which is larger than atm, {{atm}}.{QUOTES_FILE[name].hint}",
            )
