"""The averages that are quoted, resolved and put in their market as any trade is."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import NONE, Floats, Ints, Ragged, distinct
from gpupricer.book.columns import BOOK, DAYS_A_YEAR
from gpupricer.cells import Cells
from gpupricer.market.data import MarketData
from gpupricer.market.volatility.averages import is_on_average
from gpupricer.market.volatility.forwards import Forwards, Windows
from gpupricer.models import MODELS
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.groups import Group
from gpupricer.pricing_inputs.observations import Observations
from gpupricer.pricing_inputs.preparing import prepare
from gpupricer.products.timeline import INSTANT

_TERMS = ("underlying", "calendar", "average_start_date", "expiry_date")

_FIGURES = ("forward", "discount", "contract", "years", "past_part", "future_weight")
"""The fields of `Forwards` that follow from a trade."""


class AverageTrades(NamedTuple):
    """A call for each average."""

    calls: Trades
    forward: Floats
    years: Floats
    number: Ints
    """For each row of the quotes: its call, or NONE."""


def average_trades(quotes: Cells, data: MarketData) -> tuple[AverageTrades | None, Forwards]:
    """There may be no usable one. The forwards are of the quotes that are on averages."""
    rows = is_on_average(quotes).nonzero()[0]
    first, same = distinct(quotes.filled(name, NONE)[rows] for name in _TERMS)
    cells = _as_calls(quotes, rows[first])
    groups = [*map(_still_random, prepare(cells, MODELS["black_scholes"], [data]).groups)]
    usable = Group.stack(some) if (some := [one for one in groups if len(one.rows)]) else None
    place = np.full(cells.count, NONE)
    figures, windows = (
        dict.fromkeys(_FIGURES, np.zeros(0)),
        Windows(Ragged(np.zeros(0)), *np.zeros((4, 0))),
    )
    if usable:
        place[usable.rows] = np.arange(len(usable.rows))
        figures, windows = _figures(usable.trades, data.today or 0)
    cells.reject(place == NONE, "No fixing is left after the valuation date.")
    number = place[same]
    faults = {
        row: f"Its average can't be worked out. {cells.messages[same[row]]}"
        for row in (number == NONE).nonzero()[0].tolist()
    }
    own = {name: np.append(values, np.nan)[number] for name, values in figures.items()}
    forwards = Forwards(
        **own, is_misplaced=number == NONE, window=number, windows=windows, faults=faults
    )
    if not usable:
        return None, forwards
    of_rows = quotes.spread(rows, number, NONE)
    return AverageTrades(usable.trades, figures["forward"], figures["years"], of_rows), forwards


def _still_random(group: Group) -> Group:
    inputs = group.trades.inputs
    return group.take(~inputs.is_fixed() & (inputs.last_fixing() > INSTANT))


def _as_calls(quotes: Cells, rows: Ints) -> Cells:
    calls, ones = Cells(BOOK, len(rows)), np.ones(len(rows))
    calls.labels = {name: [*quotes.labels[name]] for name in _TERMS if quotes.labels.get(name)}
    calls.values = {name: quotes[name][rows] for name in _TERMS} | {
        "option_type": BOOK["option_type"].word_number("call") * ones,
        "fixing_frequency": BOOK["fixing_frequency"].word_number("daily") * ones,
        "strike": 0 * ones,
        "sigma": 0 * ones,
    }
    calls.rank = {"model": 1, "sigma": 1}
    return calls


def _figures(trades: Trades, today: int) -> tuple[dict[str, Floats], Windows]:
    inputs = trades.inputs
    seen = Observations.of(inputs)
    layout = seen.layout
    forwards = inputs.spot[seen.trade] * np.exp(inputs.log_growth(seen.trade, seen.time))
    forward = layout.sum(seen.weight * forwards)
    mass = seen.weight * forwards / forward[seen.trade]
    to_come = 1 - layout.cumsum(seen.weight) + seen.weight
    contracts, on_futures = np.full(len(seen), np.nan), inputs.is_futures()[seen.trade]
    knots = inputs.contracts_at(seen.trade[on_futures], seen.time[on_futures])
    contracts[on_futures] = inputs.curves.dates[knots]
    _, own = distinct([seen.trade, np.nan_to_num(contracts)])
    load = np.bincount(own, mass * seen.time)[own]
    heaviest = np.lexsort((load, seen.trade))[layout.ends - 1]
    figures = {
        "forward": forward,
        "discount": inputs.discount,
        "contract": today + np.rint(contracts[heaviest] * DAYS_A_YEAR),
        "years": layout.sum(to_come**2 * seen.lengths()),
        "past_part": trades.market.past_part,
        "future_weight": inputs.future_weight,
    }
    return figures, Windows(layout, seen.time, seen.weight, contracts, forwards)
