"""`bind`: products, a market, a model and shifts, as the numbers that an engine prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpupricer.arrays import Index, anywhere
from gpupricer.market.market import Market, TermStructure
from gpupricer.market.shifts.shifts import NO_SHIFTS, Shifts
from gpupricer.models.model import JumpProcess, Model
from gpupricer.pricing_inputs.ageing import aged
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.products.products import Products
from gpupricer.products.timeline import Timeline


def bind(
    products: Products, market: Market, model: Model, shifts: Shifts = NO_SHIFTS
) -> PricingInputs:
    """All have a row for each trade. The products must be all options or all swaps."""
    if shifts is not NO_SHIFTS:
        market, model = shifts.on_market(market), shifts.on_model(model)
    if shifts.years:
        products, market = aged(products, market, shifts.years)
    gearing, unpaid = products.gearing, products.unpaid
    past_part = products.rounded(market.past_part)
    strike = (products.strike - products.average_spread - gearing * past_part) * unpaid
    floating, is_set = products.floating_strike * unpaid, ~np.isnan(market.final_price)
    # Under a negative gearing, a call is a put on the opposite of everything.
    side = np.sign(gearing)
    return PricingInputs(
        **Timeline.fields_of(products),
        **TermStructure.fields_of(market),
        **JumpProcess.fields_of(model),
        sign=np.where(products.is_put, -side, side),
        spot=market.spot,
        strike=side * np.where(is_set, strike + floating * market.final_price, strike),
        floating_strike=side * floating * ~is_set,
        future_weight=products.future_weight * np.abs(gearing),
        discount=market.discount(products.payment),
        are_swaps=anywhere(products.is_swap),
    )


@dataclass(frozen=True)
class Trades:
    """Products, each with its market and its model."""

    products: Products
    market: Market
    model: Model

    def __len__(self) -> int:
        return len(self.products)

    def take(self, rows: Index) -> "Trades":
        return Trades(self.products.take(rows), self.market.take(rows), self.model.take(rows))

    def under(self, shifts: Shifts) -> PricingInputs:
        return bind(self.products, self.market, self.model, shifts)

    @cached_property
    def inputs(self) -> PricingInputs:
        """Under no shifts."""
        return self.under(NO_SHIFTS)
