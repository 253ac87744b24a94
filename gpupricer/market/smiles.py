"""Each underlying's smiles, one for each expiry and contract, interpolated in the strike."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged, Table
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import show_date
from gpupricer.market.forwards import Forwards
from gpupricer.market.monotone import monotone_cubics
from gpupricer.market.quotes import Europeans, require_forwards
from gpupricer.market.tables import MarketTable
from gpupricer.notices import counted

SAME_STRIKE, SAME_VOLATILITY = 1e-9, 1e-6
"""Quotes this near each other, in the logarithm and in volatility, differ only by rounding."""

NO_CONTRACT = -1.0


@dataclass(frozen=True)
class Smiles(Table):
    """In order of underlying, contract and expiry. Times are in years."""

    underlying: Ints
    contract: Floats
    """Or NO_CONTRACT."""
    years: Floats
    is_relative: Flags
    """Whether its knots are logarithms of the strike over the forward, and not of the strike."""
    layout: Ragged
    knots: Floats
    cubics: Floats
    """For each knot, the coefficients from there on, the highest first."""

    def read(self, smile: Ints, k: Floats, forward: Floats) -> tuple[Floats, Floats]:
        """The nearest k within each smile's quotes, and the volatility there."""
        shift = np.where(self.is_relative[smile], 0.0, np.log(forward))
        first, last = self.layout.starts[smile], self.layout.ends[smile] - 1
        x = (k + shift).clip(self.knots[first], self.knots[last])
        knot = (self.layout.owners + 1j * self.knots).searchsorted(smile + 1j * x, "right") - 1
        volatility, past = np.zeros(len(x)), x - self.knots[knot]
        for coefficient in self.cubics[knot].T:
            volatility = volatility * past + coefficient
        return x - shift, volatility


def build_smiles(table: MarketTable, quotes: Europeans, forwards: Forwards, today: int) -> Smiles:
    """A quote that can't be placed, or that conflicts, is rejected in the table's cells."""
    cells = table.cells
    contract = np.nan_to_num((quotes.contract - today) / DAYS_A_YEAR, nan=NO_CONTRACT)
    keys = np.column_stack([quotes.underlying, contract, np.nan_to_num(quotes.years)])
    smile = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    has_strikes = np.isin(smile, smile[cells.given("strike") & ~cells.rejected])
    require_forwards(
        table,
        has_strikes & ~cells.given("strike"),
        forwards,
        "Beside strikes, a moneyness or delta",
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        x = np.where(has_strikes, np.log(quotes.strike), quotes.k)
    rows = _one_a_strike(table, quotes, smile, x)
    layout = Ragged(np.unique(smile[rows], return_counts=True)[1])
    leaders = rows[layout.starts]
    return Smiles(
        underlying=quotes.underlying[leaders],
        contract=contract[leaders],
        years=quotes.years[leaders],
        is_relative=~has_strikes[leaders],
        layout=layout,
        knots=x[rows],
        cubics=monotone_cubics(layout, x[rows], quotes.volatility[rows]),
    )


def _one_a_strike(table: MarketTable, quotes: Europeans, smile: Ints, x: Floats) -> Ints:
    """The rows to use, in order. Of a call and a put, it is the one out of the money."""
    cells = table.cells
    rows = (~cells.rejected).nonzero()[0]
    rows = rows[np.lexsort((x[rows], smile[rows]))]
    opens = (np.diff(smile[rows], prepend=-1) != 0) | (np.diff(x[rows], prepend=0) > SAME_STRIKE)
    strikes = Ragged.from_opens(opens)
    k = quotes.k[rows]
    is_in_the_money = (quotes.side[rows] == np.where(k < 0, 1, -1)) & ~np.isnan(k)
    kept = ~(is_in_the_money & strikes.any(~is_in_the_money)[strikes.owners])

    volatility, first = quotes.volatility[rows], strikes.first(kept)[:-1]
    differs = kept & (np.abs(volatility - volatility[first][strikes.owners]) > SAME_VOLATILITY)
    conflicts = np.zeros(cells.count, np.bool_)
    conflicts[rows] = strikes.any(differs)[strikes.owners]
    cells.reject(
        conflicts & np.isnan(quotes.k) & (quotes.side != 0),
        "Another quote at its strike has another volatility. To choose between a call and a put, "
        "the market's files must give the forward and the rate.",
    )
    cells.reject(conflicts, "Another quote of the same option has another volatility.")
    return rows[first[~strikes.any(differs)]]


def summaries(smiles: Smiles, names: list[str], today: int) -> dict[str, str]:
    """A few words on each underlying's, for the report."""
    found = {}
    for number in np.unique(smiles.underlying).tolist():
        own = smiles.underlying == number
        days = today + np.rint(smiles.years[own] * DAYS_A_YEAR)
        span = " to ".join(dict.fromkeys(map(show_date, (days.min(), days.max()))))
        quotes = counted(int(smiles.layout.counts[own].sum()), "quote")
        found[names[number]] = f"sigma from {quotes}, which expire {span}"
    return found
