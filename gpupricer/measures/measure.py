"""What a measure says of itself, and what it is given."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, Self, TypeVar

from gpupricer.arrays import Index
from gpupricer.book.checking import Group
from gpupricer.cells import Cells
from gpupricer.column import Column
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.request import PricingRequest
from gpupricer.measures.results import OverPeriods, Results, total
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.products.timing import Timing

if TYPE_CHECKING:
    from gpupricer.engines.engine import Engine
    from gpupricer.market.data import MarketData

Retime = Callable[[Timing], Timing]
Revalue = Callable[["MarketData", Retime | None], tuple[list[Group], Results]]
"""Prices the chunk's trades in another market, with any change to their periods' timing."""


@dataclass(frozen=True)
class Output:
    """A column of the result."""

    name: str
    is_count: bool = False
    is_for_position: bool = False
    """Whether a table has it times the quantity."""
    parameter: Column | None = None
    """The jump parameter that it goes with. Only some models have it, and it may be a list."""
    over_periods: OverPeriods = total
    """A strip's, from those of its periods."""


@dataclass(frozen=True)
class Variant:
    """A group's trades, changed in some way. A measure may subclass it, to remember how."""

    trades: PricingInputs
    rows: Index = field(default_factory=lambda: slice(None), kw_only=True)
    """Those of the group that it has."""


OwnVariant = TypeVar("OwnVariant", bound=Variant)


@dataclass(frozen=True)
class Priced(Generic[OwnVariant]):
    """A group with its own quotes, and those of one measure's variants."""

    group: Group
    method: "Engine"
    request: PricingRequest
    base: PriceEstimates
    variants: Sequence[tuple[OwnVariant, PriceEstimates]]


class Measure(Protocol[OwnVariant]):
    switch: ClassVar[str | None] = None
    """The setting that turns it on."""
    help: ClassVar[str] = ""
    reserved: ClassVar[tuple[str, ...]] = ()
    """A book's columns of these names are renamed even when the measure is off."""
    takes_derivatives: ClassVar[bool] = False
    """If so, the quotes have delta and gamma, and variants may have an `allowed_difference`."""
    inverts_prices: ClassVar[bool] = False
    """If so, a trade with a `quoted_price` needs no sigma, and gets one from `with_sigma`."""

    @classmethod
    def requested(cls, switches: Collection[str], market: "MarketData | None") -> Self | None:
        """The measure, if a run asks for it."""
        return cls() if cls.switch in switches else None

    def solves(self) -> int:
        """About how many it adds for each trade. Chunks are sized by it."""
        return 0

    def outputs(self) -> list[Output]: ...

    def with_sigma(self, group: Group, request: PricingRequest, results: Results) -> Group:
        """For a group that has none. The trades that it can't give one are rejected."""
        return group

    def variants(self, group: Group, cells: Cells) -> Sequence[OwnVariant]:
        """They are priced along with the trades, and share what solves they can."""
        return ()

    def compute(self, priced: Priced[OwnVariant], results: Results) -> None:
        """Put the group's outputs on the sheet."""

    def conclude(self, results: Results, revalue: Revalue) -> None:
        """Last of all, on the whole chunk, with a row for each trade."""
        return


AnyMeasure = Measure[Any]
