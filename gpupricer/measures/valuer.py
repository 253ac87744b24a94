"""How a measure gets prices: it names variants of its trades, and an engine prices them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.backends.backend import Backend
from gpupricer.engines.engine import Engine
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.request import PricingRequest
from gpupricer.market.shifts.shifts import Amounts, Shifts
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.inputs import PricingInputs


@dataclass(frozen=True)
class Variant:
    """Trades under shifts. A measure may subclass it, to remember what it is for."""

    trades: Trades
    shifts: Shifts
    _: KW_ONLY
    rows: Ints | None = None
    """If it has only some of the base's trades, which ones."""
    allowed_difference: Amounts = np.nan
    """For a slight shift, the error allowed in the change of price, as a multiple of the
    tolerance. Where it is NaN, the variant is priced to the tolerance by itself."""

    @cached_property
    def inputs(self) -> PricingInputs:
        is_slight = not np.isnan(self.allowed_difference).all()
        return self.trades.under(self.shifts, is_slight=is_slight)


Family = tuple[PricingInputs, Sequence[Variant]]
"""A base and its variants. Priced together, they share what solves they can."""


@dataclass(frozen=True)
class Valuer:
    engine: Engine
    backend: Backend
    tolerance: float
    """As a fraction of spot."""

    def to(self, tolerance: float) -> "Valuer":
        return replace(self, tolerance=tolerance)

    def meets(self, estimates: PriceEstimates, spot: Floats) -> Flags:
        return estimates.error <= self.tolerance * spot

    def price(
        self, base: PricingInputs, *variants: Variant, derivatives: bool = False
    ) -> list[PriceEstimates]:
        """The base, with its delta and gamma if `derivatives`, and then each variant."""
        return self.price_all([(base, variants)], derivatives=derivatives)[0]

    def price_all(
        self, families: Sequence[Family], *, derivatives: bool = False
    ) -> list[list[PriceEstimates]]:
        requests = [self.request(*family, derivatives=derivatives) for family in families]
        found = []
        for (base, variants), whole in zip(families, self.engine.price_all(requests), strict=True):
            ends = accumulate([0, len(base), *(len(variant.trades) for variant in variants)])
            found.append([whole.take(slice(*span)) for span in pairwise(ends)])
        return found

    def request(
        self, base: PricingInputs, variants: Sequence[Variant] = (), *, derivatives: bool = False
    ) -> PricingRequest:
        if not variants:
            return PricingRequest(base, self.backend, self.tolerance, derivatives)
        inputs = PricingInputs.stack([base, *(variant.inputs for variant in variants)])
        rows, own = np.arange(len(inputs)), np.arange(len(base))
        sources = [own, *(own if one.rows is None else one.rows for one in variants)]
        amounts = (np.nan, *(variant.allowed_difference for variant in variants))
        allowed = np.concatenate([*map(np.full, map(len, sources), amounts)])
        is_alone = np.isnan(allowed)
        bases = None if is_alone.all() else np.where(is_alone, rows, np.concatenate(sources))
        wanted = derivatives & (rows < len(base))
        return PricingRequest(inputs, self.backend, self.tolerance, wanted, bases, allowed)
