"""Chunks that were each prepared in a market of their own, as one that is priced together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpupricer.arrays import Ragged, stack_each
from gpupricer.cells import Cells
from gpupricer.market.lookup.levels import Needs
from gpupricer.market.market import Market, PastPrices
from gpupricer.models.model import Model
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.groups import Group
from gpupricer.pricing_inputs.preparing import Prepared, Resolved
from gpupricer.products.periods import Periods
from gpupricer.products.products import Products


def stacked(parts: Sequence[Prepared]) -> Prepared:
    each = [part.resolved for part in parts]
    resolved = Resolved(
        _periods([one.periods for one in each]),
        Products.stack([one.products for one in each]),
        PastPrices.stack([one.past for one in each]),
        Needs.stack([one.needs for one in each]),
        each[0].own_law,
    )
    kinds, first = dict[object, list[Group]](), 0
    for part in parts:
        for group in (group for group in part.groups if len(group.rows)):
            kinds.setdefault(_kind(group), []).append(replace(group, rows=group.rows + first))
        first += part.resolved.periods.cells.count
    untouched = Cells.stack([part.untouched for part in parts])
    return Prepared(resolved, [*map(_group, kinds.values())], untouched)


def _periods(parts: Sequence[Periods]) -> Periods:
    trades = Cells.stack([part.trades for part in parts])
    if not any(part.has_strips() for part in parts):
        return Periods.whole(trades)
    cells = Cells.stack([one.cells if one.has_strips() else one.cells.unsaid() for one in parts])
    layout = Ragged(np.concatenate([part.layout.counts for part in parts]))
    cells.trade = layout.owners
    return Periods(trades, cells, layout)


def _kind(group: Group) -> object:
    """What the trades of a group must have in common."""
    model, are_swaps = group.trades.model, bool(group.trades.products.is_swap[0])
    terms = tuple(values.shape[1:] for values in model.levels.values())
    return model.law, terms, are_swaps, group.has_sigma, tuple(group.from_quotes)


def _group(parts: Sequence[Group]) -> Group:
    each = [part.trades for part in parts]
    trades = Trades(
        Products.stack([one.products for one in each]),
        Market.stack([one.market for one in each]),
        Model.stack([one.model for one in each]),
    )
    rows = np.concatenate([part.rows for part in parts])
    return Group(rows, trades, stack_each([part.from_quotes for part in parts]), parts[0].has_sigma)
