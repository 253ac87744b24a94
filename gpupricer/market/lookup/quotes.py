"""From the table of quotes to their smiles, in the market that the other files give."""

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple, Protocol

from gpupricer.cells import Cells
from gpupricer.market.data import MarketData
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.lookup.quoted_forwards import find_forwards
from gpupricer.market.volatility.averages import Averages, is_on_average, on_each_calendar
from gpupricer.market.volatility.forwards import Forwards
from gpupricer.market.volatility.strategies import one_option_a_row

if TYPE_CHECKING:  # It loads SciPy, which a run without quotes need not wait for.
    from gpupricer.market.loaders.quotes import QuotedOptions


class AverageReader(Protocol):
    def calendars_of(self, underlying: str) -> Collection[str]:
        """Those of its trades. An empty name stands for Monday to Friday."""

    def read(self, quotes: Cells, data: MarketData) -> tuple[Averages | None, Forwards]:
        """The forwards are of the quotes that are on averages."""


class Quotes(NamedTuple):
    """All have a row for each option."""

    table: MarketTable
    forwards: Forwards
    options: "QuotedOptions"
    averages: Averages | None


def read_quotes(table: MarketTable, data: MarketData, reader: AverageReader) -> Quotes:
    from gpupricer.market.loaders.quotes import read_options

    table, averages = one_option_a_row(table), None
    if is_on_average(table.cells).any():
        table = on_each_calendar(table, reader.calendars_of)
    forwards = find_forwards(table, data)
    if len(rows := is_on_average(table.cells).nonzero()[0]):
        averages, own = reader.read(table.cells, data)
        forwards = forwards.but_for(rows, own)
    options = read_options(table, data.today or 0, forwards, averages)
    return Quotes(table, forwards, options, averages)
