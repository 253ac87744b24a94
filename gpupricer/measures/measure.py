"""What a measure says of itself, and what it is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, Self, TypeVar

from gpupricer.cells import Cells
from gpupricer.column import Column
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.market.data import MarketData
from gpupricer.market.shifts.historical_returns import HistoricalReturns
from gpupricer.measures.results import OverPeriods, Results, total
from gpupricer.measures.valuer import Valuer, Variant
from gpupricer.pricing_inputs.groups import Group
from gpupricer.pricing_inputs.preparing import Prepared

if TYPE_CHECKING:  # It loads Polars, which `price` need not wait for.
    from gpupricer.market.loaders.scenarios import Scenarios


@dataclass(frozen=True)
class RiskInputs:
    """What a run has for its measures, beside today's market."""

    has_quotes: bool = False
    scenarios: "Scenarios | None" = None
    returns: HistoricalReturns | None = None
    stages: Sequence[MarketData] = ()
    """Of the change since an earlier day."""


NO_RISK_INPUTS = RiskInputs()

Switches = Mapping[str, tuple[str, ...]]
"""Those that are on, each with any choices that were named."""


@dataclass(frozen=True)
class Output:
    """A column of the result."""

    name: str
    is_count: bool = False
    is_for_position: bool = False
    """Whether a table has it times the quantity."""
    parameter: Column | None = None
    """The jump parameter that it goes with. Only some models have it, and it may be a list."""
    is_named: bool = False
    """Whether it was asked for by name, and so is there even if no trade has that parameter."""
    over_periods: OverPeriods = total
    """A strip's, from those of its periods."""


OwnVariant = TypeVar("OwnVariant", bound=Variant)


@dataclass(frozen=True)
class Priced(Generic[OwnVariant]):
    """A group with its own prices, and those of one measure's variants."""

    group: Group
    valuer: Valuer
    base: PriceEstimates
    variants: Sequence[tuple[OwnVariant, PriceEstimates]]


class Measure(Protocol[OwnVariant]):
    switch: ClassVar[str | None] = None
    """The setting that turns it on."""
    choices: ClassVar[tuple[str, ...]] = ()
    """What that may name, in the place of `true`."""
    help: ClassVar[str] = ""
    reserved: ClassVar[tuple[str, ...]] = ()
    """A book's columns of these names are renamed even when the measure is off."""
    takes_derivatives: ClassVar[bool] = False
    """If so, the base has its delta and gamma, so the engine must share solves."""
    inverts_prices: ClassVar[bool] = False
    """If so, a trade with a `quoted_price` needs no sigma, and gets one from `with_sigma`."""

    @classmethod
    def requested(cls, switches: Switches, risk: RiskInputs) -> Self | None:
        """The measure, if a run asks for it."""
        return cls() if cls.switch in switches else None

    def solves(self) -> int:
        """About how many it adds for each trade. Chunks are sized by it."""
        return 0

    def outputs(self) -> list[Output]:
        return []

    def complete(self, trades: Cells, price: Callable[[Cells], Results], tolerance: float) -> None:
        """First of all: fill in terms that the book leaves open. It may `price` trials of them."""
        return

    def with_sigma(self, group: Group, valuer: Valuer, results: Results) -> Group:
        """For a group that has none. The trades that it can't give one are rejected."""
        return group

    def variants(self, group: Group, cells: Cells) -> Sequence[OwnVariant]:
        """They are priced along with the trades, and share what solves they can."""
        return ()

    def compute(self, priced: Priced[OwnVariant], results: Results) -> None:
        """Put the group's outputs among the results."""
        return

    def conclude(self, prepared: Prepared, valuer: Valuer, results: Results) -> None:
        """Last of all, on the whole chunk, with a row for each trade."""
        return


AnyMeasure = Measure[Any]
