"""The dated trades of `dated_inputs` and their market, as the texts that ORE reads.

This market has one sigma for each underlying, and no discounting.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from math import exp
from typing import Any, Self

import polars as pl

from gpupricer.cli.sample_books import TODAY, Inputs

HORIZON = TODAY + timedelta(days=3 * 365)
"""Later than any fixing."""

INTERPOLATIONS = {"spot": "LogLinear", "futures": "BackwardFlat"}
"""A spot grows at a constant rate, and a futures fixing takes the next contract's forward."""

DISCOUNT_QUOTE = f"DISCOUNT/RATE/USD/NONE/{HORIZON}"
VOLATILITY_QUOTE = "COMMODITY_OPTION/RATE_LNVOL/{name}/USD/1Y/ATM/AtmFwd"
FORWARD_QUOTE = "COMMODITY_FWD/PRICE/{name}/USD/{day}"

CURVES = """<CurveConfiguration>
  <YieldCurves><YieldCurve>
    <CurveId>NONE</CurveId><CurveDescription/><Currency>USD</Currency><DiscountCurve/>
    <Segments><Direct>
      <Type>Discount</Type><Quotes><Quote>{discount_quote}</Quote></Quotes>
    </Direct></Segments>
  </YieldCurve></YieldCurves>
  <CommodityCurves>{prices}</CommodityCurves>
  <CommodityVolatilities>{volatilities}</CommodityVolatilities>
</CurveConfiguration>"""

PRICE_CURVE = """<CommodityCurve>
  <CurveId>{name}</CurveId><CurveDescription/><Currency>USD</Currency>
  <Quotes><Quote>{forward_quotes}</Quote></Quotes>
  <DayCounter>A365</DayCounter><InterpolationMethod>{interpolation}</InterpolationMethod>
</CommodityCurve>"""

VOLATILITY = """<CommodityVolatility>
  <CurveId>{name}</CurveId><CurveDescription/><Currency>USD</Currency>
  <Constant><Quote>{volatility_quote}</Quote></Constant>
</CommodityVolatility>"""

MARKET = """<TodaysMarket>
  <DiscountingCurves id="default">
    <DiscountingCurve currency="USD">Yield/USD/NONE</DiscountingCurve>
  </DiscountingCurves>
  <CommodityCurves id="default">{prices}</CommodityCurves>
  <CommodityVolatilities id="default">{volatilities}</CommodityVolatilities>
</TodaysMarket>"""

PRICE_CURVE_ENTRY = '<CommodityCurve name="{name}">Commodity/USD/{name}</CommodityCurve>'
VOLATILITY_ENTRY = (
    '<CommodityVolatility name="{name}">CommodityVolatility/USD/{name}</CommodityVolatility>'
)

ENGINES = """<PricingEngines><Product type="CommodityAveragePriceOption">
  <Model>Black</Model><ModelParameters/>
  <Engine>AnalyticalApproximation</Engine>
  <EngineParameters><Parameter name="beta">0</Parameter></EngineParameters>
</Product></PricingEngines>"""

TRADE = """<Trade id="{number}">
  <TradeType>CommodityAveragePriceOption</TradeType><Envelope/>
  <CommodityAveragePriceOptionData>
    <OptionData>
      <LongShort>Long</LongShort><OptionType>{side}</OptionType><Style>European</Style>
    </OptionData>
    <Name>{underlying}</Name><Currency>USD</Currency><PriceType>Spot</PriceType>
    <Quantity>1</Quantity><Strike>{strike}</Strike>
    <StartDate>{average_start_date}</StartDate><EndDate>{expiry_date}</EndDate>
    <PricingCalendar>{calendar}</PricingCalendar>
    <PaymentCalendar>NullCalendar</PaymentCalendar><PaymentLag>0</PaymentLag>
    <PaymentConvention>Unadjusted</PaymentConvention>
  </CommodityAveragePriceOptionData>
</Trade>"""


@dataclass(frozen=True)
class Texts:
    curves: str
    market: str
    portfolio: str
    """A trade's id is its row's number."""
    quotes: list[str]
    fixings: list[str]

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        market = inputs["market"]
        fixings = inputs["fixings"].select("date", "underlying", "price").iter_rows()
        return cls(
            curves=CURVES.format(
                discount_quote=DISCOUNT_QUOTE,
                prices=_for_each(market, PRICE_CURVE),
                volatilities=_for_each(market, VOLATILITY),
            ),
            market=MARKET.format(
                prices=_for_each(market, PRICE_CURVE_ENTRY),
                volatilities=_for_each(market, VOLATILITY_ENTRY),
            ),
            portfolio=_portfolio(inputs["book"]),
            quotes=[f"{TODAY} {quote} {value}" for quote, value in _quotes(inputs)],
            fixings=[f"{day} COMM-{name} {price}" for day, name, price in fixings],
        )


def _portfolio(book: pl.DataFrame) -> str:
    trades = (
        TRADE.format(number=number, side=trade["option_type"].title(), **trade)
        for number, trade in enumerate(book.iter_rows(named=True))
    )
    return f"<Portfolio>{''.join(trades)}</Portfolio>"


def _quotes(inputs: Inputs) -> Iterator[tuple[str, float]]:
    yield DISCOUNT_QUOTE, 1.0
    for row in inputs["market"].iter_rows(named=True):
        name = row["underlying"]
        yield VOLATILITY_QUOTE.format(name=name), row["sigma"]
        for day, forward in _forwards(row, inputs["curves"]):
            yield FORWARD_QUOTE.format(name=name, day=day), forward


def _forwards(row: dict[str, Any], curves: pl.DataFrame) -> list[tuple[date, float]]:
    """The points of the price curve of one row of the market."""
    if row["price_type"] == "futures":
        later = curves.filter(underlying=row["underlying"]).select("date", "forward").rows()
    else:
        years = (HORIZON - TODAY).days / 365
        growth = exp((row["rate"] - row["dividend_yield"]) * years)
        later = [(HORIZON, row["spot"] * growth)]
    return [(TODAY, row["spot"]), *later]


def _for_each(market: pl.DataFrame, template: str) -> str:
    return "".join(
        template.format(
            name=name,
            interpolation=INTERPOLATIONS[price_type],
            forward_quotes=FORWARD_QUOTE.format(name=name, day="*"),
            volatility_quote=VOLATILITY_QUOTE.format(name=name),
        )
        for name, price_type in market.select("underlying", "price_type").iter_rows()
    )
