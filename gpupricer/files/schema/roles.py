"""The kinds of input, and what a table of each kind must have."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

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
    asides: Mapping[str, Column] = field(default_factory=dict)
    """Further columns, which pass through as they are typed, settle nothing and stop nothing."""

    def melted(self, wide: Collection[tuple[str, int]]) -> set[str]:
        """The columns that these of a wide table give."""
        each = (("nearby", "forward") if nearby else (str(self.wide),) for _, nearby in wide)
        return {name for names in each for name in ("underlying", *names)}

    @property
    def values(self) -> list[str]:
        return [
            name
            for name in self.columns
            if name not in (*self.keys, "underlying", "as_of", "contract", "date")
        ]


BOOK = Role(
    "book",
    "book",
    {name: column for name, column in columns.BOOK.items() if name not in columns.DEAL},
    asides=columns.DEAL,
)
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
    one_of=((*columns.QUOTED_STRIKES, "atm"), (*columns.QUOTED_LEVELS, "atm")),
    lenient=(
        *(*columns.QUOTED_STRIKES, *columns.QUOTED_LEVELS, *columns.BROKER_COLUMNS),
        *("ask", "option_type", "weight"),
    ),
)
SCENARIOS = Role("scenarios", "scenarios", columns.SCENARIOS_FILE, ("scenario",), lenient=("date",))

HISTORY = Role(
    "history",
    "history",
    columns.HISTORY_FILE,
    ("as_of", "underlying"),
    "spot",
    one_of=(("spot", "forward"),),
    lenient=("spot", "sigma", "date", "nearby", "forward", "contract_sigma"),
)
"""It is not among the ROLES, which a workbook's sheets are told apart by: it is too like others."""

EXPIRIES = Role("expiries", "list of expiries", columns.EXPIRIES_FILE, ("underlying", "date"))

ROLES = {role.name: role for role in (BOOK, MARKET, FIXINGS, CURVES, QUOTES, HOLIDAYS, SCENARIOS)}
