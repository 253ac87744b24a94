"""Finds the forward, the discount factor and the contract of each quoted European option."""

import numpy as np

from gpupricer.arrays import Floats, Ints, Ragged, distinct
from gpupricer.book.columns import BOOK, DAYS_A_YEAR, FUTURES, LONGEST_MATURITY
from gpupricer.book.units import OTHER_UNITS
from gpupricer.cells import Cells, show_date
from gpupricer.market.curves import Curves
from gpupricer.market.data import MarketData
from gpupricer.market.loaders.curves import Curve
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.lookup.joining import market_of
from gpupricer.market.lookup.levels import Needs, own_past_prices, require_levels
from gpupricer.market.volatility.forwards import Forwards, Windows
from gpupricer.products.products import Products


def find_forwards(table: MarketTable, data: MarketData) -> Forwards:
    """Each is that of a swap with one fixing, at the expiry, so it is what a trade would take."""
    swaps, listed = _as_swaps(table.cells, data.today or 0), data.curves.contract_days()
    products, past = Products.of(swaps), own_past_prices(swaps)
    needs = Needs.of(products, past, swaps.rejected)
    market = market_of(swaps, products, past, needs, data)
    require_levels(swaps, market, needs)
    forward, discount, contract = np.full((3, swaps.count), np.nan)
    rows = (~swaps.rejected).nonzero()[0]
    market, years = market.take(rows), products.maturity[rows]
    forward[rows] = market.spot * np.exp(market.log_growth(np.arange(len(rows)), years))
    discount[rows] = market.discount(years)
    faults, is_futures = dict(swaps.messages), np.zeros(swaps.count, np.bool_)
    is_known = data.is_known(table.cells)
    for name, rows in table.rows_by("underlying").items():
        if name in listed:
            is_futures[rows], curves = True, (data.curves.forwards(name), data.curves.pool)
            contract[rows], forward[rows] = _contracts(
                table.cells, rows, listed[name], *curves, faults
            )
    table.warn_of(
        (table.cells.given("contract_date") & ~is_futures & is_known).nonzero()[0],
        "contract_date plays no part, since the underlying's price_type is not futures.",
    )
    # A real chain has a few strikes that far out, but never most of an expiry's.
    is_far = np.abs(np.log(table.cells["strike"] / forward)) > np.log(OTHER_UNITS)
    _, expiry = distinct([table.cells["underlying"], table.cells["expiry_date"]])
    table.warn_of(
        (is_far & (2 * np.bincount(expiry, is_far) >= np.bincount(expiry))[expiry]).nonzero()[0],
        "The strike is far from the forward. Check that they are in the same units.",
    )
    today, ones = data.today or 0, np.ones(swaps.count)
    years, lives = ((day - today) / DAYS_A_YEAR for day in (table.cells["expiry_date"], contract))
    return Forwards(
        forward=forward,
        discount=discount,
        contract=contract,
        years=years,
        past_part=0 * ones,
        future_weight=ones,
        is_misplaced=is_futures & np.isnan(contract),
        window=np.arange(swaps.count),
        windows=Windows(Ragged(ones), years, ones, lives, forward),
        faults=faults,
    )


def _as_swaps(quotes: Cells, today: int) -> Cells:
    swaps, ones = Cells(BOOK, quotes.count), np.ones(quotes.count)
    years = (quotes.filled("expiry_date", today) - today) / DAYS_A_YEAR
    swaps.labels["underlying"] = list(quotes.labels.get("underlying", []))
    swaps.rejected = quotes.rejected | (years <= 0)
    swaps.values = dict.fromkeys(FUTURES, 0 * ones) | {
        "underlying": quotes["underlying"],
        "option_type": BOOK["option_type"].word_number("swap") * ones,
        "maturity": years.clip(0, LONGEST_MATURITY),
        "fixings": ones,
    }
    return swaps


def _contracts(
    cells: Cells, rows: Ints, days: Floats, curve: Curve, pool: Curves, faults: dict[int, str]
) -> tuple[Floats, Floats]:
    """The day and the forward of each row's contract. Where there is none, `faults` says why."""
    forwards, unusable = np.exp(pool.values[pool.layout.owners == curve.number]), curve.unusable
    expiry, named = cells["expiry_date"][rows], cells["contract_date"][rows]
    place = days.searchsorted(np.fmax(expiry, named))
    day, forward = (np.append(column, np.nan)[place] for column in (days, forwards))
    too_late = "It expires after the last contract in market.curves. Add the later ones."
    faults |= dict.fromkeys(rows[np.isnan(day)].tolist(), curve.fault or too_late)
    is_wrong = ~np.isnan(named) & (day != named)
    for row, wanted, ends in zip(rows[is_wrong], named[is_wrong], expiry[is_wrong], strict=True):
        why = "is before expiry_date" if wanted < ends else "has no forward in market.curves"
        faults[row] = f"contract_date is {show_date(wanted)}, which {why}."
    is_unusable = np.isin(day, [*unusable]) & ~is_wrong
    faults |= {
        row: unusable[at] for row, at in zip(rows[is_unusable], day[is_unusable], strict=True)
    }
    is_wrong |= is_unusable
    return np.where(is_wrong, np.nan, day), np.where(is_wrong, np.nan, forward)
