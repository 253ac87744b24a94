"""The kinds of input, and what a table of each kind must have."""

from collections.abc import Mapping
from dataclasses import dataclass

from gpupricer.book import columns
from gpupricer.column import Column


@dataclass(frozen=True)
class Role:
    name: str
    title: str
    columns: Mapping[str, Column]
    keys: tuple[str, ...] = ()
    """The columns that say what a row is about. The others are its values."""
    wide: str | None = None
    """The column whose values a wide table has, under each underlying's header."""
    perishable: bool = False
    """Whether its figures hold for one day only."""
    one_of: tuple[tuple[str, ...], ...] = ()
    """It needs a column of each of these groups."""
    lenient: tuple[str, ...] = ()
    """The columns whose faults spoil a row only where the reader of the table says so."""

    @property
    def values(self) -> list[str]:
        return [
            name
            for name in self.columns
            if name not in (*self.keys, "underlying", "as_of", "contract", "date")
        ]


BOOK = Role("book", "book", columns.BOOK)
MARKET = Role("market", "market file", columns.MARKET_FILE, ("underlying",), perishable=True)
FIXINGS = Role("fixings", "fixings file", columns.FIXINGS_FILE, ("underlying", "date"), "price")
CURVES = Role(
    "curves", "curves file", columns.CURVES_FILE, ("underlying", "date"), "forward", perishable=True
)
HOLIDAYS = Role(
    "holidays", "holidays file", columns.HOLIDAYS_FILE, ("calendar", "date"), lenient=("open",)
)
QUOTES = Role(
    "quotes",
    "quotes file",
    columns.QUOTES_FILE,
    ("underlying", "expiry_date"),
    perishable=True,
    one_of=(columns.QUOTED_STRIKES, columns.QUOTED_LEVELS),
    lenient=(*columns.QUOTED_STRIKES, *columns.QUOTED_LEVELS, "ask", "option_type", "weight"),
)
SCENARIOS = Role("scenarios", "scenarios", columns.SCENARIOS_FILE, ("scenario",), lenient=("date",))

HISTORY = Role(
    "history",
    "history",
    columns.HISTORY_FILE,
    ("as_of", "underlying"),
    "spot",
    one_of=(("spot", "forward"),),
    lenient=("spot", "sigma", "date", "forward", "contract_sigma"),
)
"""It is not among the ROLES, which a workbook's sheets are told apart by: it is too like others."""

ROLES = {role.name: role for role in (BOOK, MARKET, FIXINGS, CURVES, QUOTES, HOLIDAYS, SCENARIOS)}
