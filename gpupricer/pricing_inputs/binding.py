"""`bind`: products, a market, a model and shifts, as the numbers that an engine prices."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpupricer.arrays import NONE, Flags, Index, anywhere
from gpupricer.market.market import Market, TermStructure
from gpupricer.market.shifts.moving import shifted
from gpupricer.market.shifts.shifts import NO_SHIFTS, Shifts
from gpupricer.models.model import JumpProcess, Model
from gpupricer.pricing_inputs.ageing import aged
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.pricing_inputs.quotes.rereading import NewSigmas, QuotedSigmas
from gpupricer.products.products import Products
from gpupricer.products.timeline import Timeline


def bind(
    products: Products, market: Market, model: Model, shifts: Shifts = NO_SHIFTS
) -> PricingInputs:
    """All have a row for each trade. The products must be all options or all swaps."""
    if shifts is not NO_SHIFTS:
        market, model = shifted(market, shifts), shifts.on_model(model)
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
    quoted: QuotedSigmas | None = None
    """Without it, no shift reads a smile again."""

    def __len__(self) -> int:
        return len(self.products)

    def take(self, rows: Index) -> "Trades":
        parts = self.products.take(rows), self.market.take(rows), self.model.take(rows)
        return Trades(*parts, self.quoted.take(rows) if self.quoted is not None else None)

    def held(self, concerned: Flags | bool = True) -> "Trades":
        """With sigmas that are their own from now on, wherever they came from."""
        if self.quoted is None:
            return self
        part = np.where(concerned, NONE, self.quoted.part)
        return replace(
            self, quoted=replace(self.quoted, part=part) if anywhere(part != NONE) else None
        )

    def is_quoted(self) -> Flags:
        return np.zeros(len(self), np.bool_) if self.quoted is None else self.quoted.is_quoted()

    def is_sticky_delta(self) -> Flags:
        """Whether a move of prices moves a trade along its smiles."""
        return self.is_quoted() & (self.quoted is not None and self.quoted.sticky == "delta")

    def slides_along_smiles(self) -> Flags:
        """Whether a move may do that: under sticky deltas, or where a quote is by its delta."""
        slides = self.is_sticky_delta()
        for rows, readings in self.quoted.each() if self.quoted is not None else ():
            curves = readings.smiles.curves
            slides[rows] |= readings.layout.any(
                curves.layout.any(~np.isnan(curves.delta))[readings.smile]
            )
        return slides

    def new_sigmas(self, shifts: Shifts, *, is_slight: bool = False) -> NewSigmas | None:
        """Any that the quotes give under these shifts. For a slight one, they are smooth in it."""
        if self.quoted is None or not self.quoted.are_moved_by(shifts):
            return None
        inputs = self.inputs
        if self.quoted.sticky == "delta":
            inputs = bind(self.products, self.market, self.model, shifts)
        return self.quoted.under(shifts, self.market, inputs, is_slight=is_slight)

    def reread(self, shifts: Shifts, new: NewSigmas | None) -> tuple["Trades", Shifts]:
        """Held at their new sigmas, and the shifts that are then left."""
        if new is None:
            return self.held(), shifts
        market = shifted(self.market, Shifts(sigmas=new.amounts))
        return Trades(self.products, market, self.model), shifts.without_volatilities(
            self.is_quoted()
        )

    def under(self, shifts: Shifts, *, is_slight: bool = False) -> PricingInputs:
        trades = self
        if new := self.new_sigmas(shifts, is_slight=is_slight):
            trades, shifts = self.reread(shifts, new)
        return bind(trades.products, trades.market, trades.model, shifts)

    @cached_property
    def inputs(self) -> PricingInputs:
        """Under no shifts."""
        return bind(self.products, self.market, self.model)
