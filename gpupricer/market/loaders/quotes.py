"""The quotes file: options, each turned into a strike and a volatility."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Table
from gpupricer.book.columns import QUOTED_LEVELS, QUOTED_STRIKES, QUOTES_FILE
from gpupricer.cells import LABELLED, Cells
from gpupricer.european import black
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.volatility.averages import Averages, is_on_average, surface_of_averages
from gpupricer.market.volatility.forwards import Forwards, Windows
from gpupricer.notes import Note
from gpupricer.notices import counted, warn

_MOST_VOLATILITY = QUOTES_FILE["implied_volatility"].high

_LEAST_PREMIUM = 1e-12
"""Of the price. A time value under this is the rounding of the intrinsic value."""

PLACEHOLDER = 1e-3
"""Vendors print a volatility such as 0.00001 where they have none. Even a peg's is above this."""

IN_THE_MONEY, FAR_BELOW = 0.02, 0.25
"""Shares of the forward and of the intrinsic value. That far in the money, a stale premium or a
stale forward leaves a premium only a little below its intrinsic value."""


@dataclass(frozen=True)
class QuotedOptions(Table):
    """A row for each row of the table. Any figure that can't be worked out is NaN."""

    underlying: Ints
    """Its place among the table's labels."""
    surface: Ints
    """The same for a European, and else its `surface_of_averages`."""
    start: Floats
    expiry: Floats
    contract: Floats
    """Day numbers. A European starts at its expiry, and the contract's is NaN but on futures."""
    years: Floats
    """As `Forwards.years`."""
    forward: Floats
    strike: Floats
    effective_strike: Floats
    k: Floats
    """log(effective_strike / forward). Without a forward, only the one that was quoted is known."""
    volatility: Floats
    side: Floats
    """1 for a call, -1 for a put, and 0 if the file does not say."""
    delta: Floats
    """With its sign, where the quote is read by it."""
    window: Ints
    windows: Windows
    today: int

    def is_on_average(self) -> Flags:
        return self.start < self.expiry


def read_options(
    table: MarketTable, today: int, forwards: Forwards, averages: Averages | None
) -> QuotedOptions:
    """Those that can't be used are rejected in the table's cells."""
    cells = table.cells
    years, is_average = forwards.years, is_on_average(cells)
    cells.reject(
        cells["expiry_date"] <= today,
        "expiry_date is {expiry_date}, which is not after the valuation date.",
    )
    cells.reject(forwards.is_misplaced, "{why}", why=forwards.why)
    by_strike, by_moneyness, by_delta = _first_filled(cells, QUOTED_STRIKES)
    by_volatility, *_ = _first_filled(cells, QUOTED_LEVELS)
    has_premium = cells.given("price") | cells.given("bid")
    is_placeholder = (cells["implied_volatility"] < PLACEHOLDER) & has_premium
    by_volatility &= ~is_placeholder
    delta = _signed_delta(cells, by_delta)
    side = _side(cells, delta, ~by_volatility)
    past, weight = forwards.past_part, forwards.future_weight
    price = _price(cells, ~by_volatility) / (forwards.discount * forwards.forward * weight)
    strike = (cells["strike"] - past) / weight
    cells.reject(strike <= 0, "strike is {strike}, which its past fixings alone have reached.")
    require_forwards(cells, ~by_volatility & np.isnan(price), forwards, "A price")

    with np.errstate(all="ignore"):
        k = np.log(np.where(by_moneyness, cells["moneyness"], strike / forwards.forward))
        deviation = cells["implied_volatility"] * np.sqrt(years)
        rows = (~by_volatility & by_delta & ~cells.rejected).nonzero()[0]
        deviation[rows] = black.deviation_at_delta(delta[rows], price[rows])
        rows, found = _invert(cells, ~by_volatility & ~by_delta, k, price, side)
        deviation[rows] = found
        if averages and len(rows := (is_average & ~by_volatility & (deviation > 0)).nonzero()[0]):
            root = np.sqrt(years[rows])

            def k_at(some: Ints, sigma: Floats) -> Floats:
                of_delta = black.k_of_delta(delta[rows[some]], sigma * root[some])
                return np.where(by_delta[rows[some]], of_delta, k[rows[some]])

            guess = deviation[rows] / root
            deviation[rows] = root * averages.volatilities(
                rows, k_at, price[rows], side[rows], guess
            )
        k = np.where(by_delta, black.k_of_delta(delta, deviation), k)
        volatility = np.where(
            by_volatility, cells["implied_volatility"], deviation / np.sqrt(years)
        )
    cells.reject(
        ~(volatility <= _MOST_VOLATILITY),
        f"The price is above the option's value at a volatility of {_MOST_VOLATILITY:g}.",
    )
    cells.reject(
        volatility < PLACEHOLDER,
        "Its volatility is {volatility}, which is too low to be real.",
        volatility=lambda rows: [f"{one:.2g}" for one in volatility[rows]],
    )
    replaced = is_placeholder & ~cells.rejected
    cells.note(
        replaced, "implied_volatility is {implied_volatility}, so its premium is read instead."
    )
    if len(rows := replaced.nonzero()[0]):
        table.warn_of(rows, cells.messages[rows[0]])
    usable = np.where(cells.rejected, np.nan, 1.0)
    k = k * usable
    strike = np.where(by_strike, strike, forwards.forward * np.exp(k))
    underlying, count = cells.numbers("underlying"), len(cells.labels.get("underlying", ()))
    of_averages = surface_of_averages(underlying, cells.numbers("calendar"), count)
    return QuotedOptions(
        underlying=underlying,
        surface=np.where(is_average, of_averages, underlying),
        start=np.fmin(cells["average_start_date"], cells["expiry_date"]),
        expiry=cells["expiry_date"],
        contract=forwards.contract,
        years=years,
        forward=forwards.forward,
        strike=np.where(by_strike, cells["strike"], past + weight * strike),
        effective_strike=strike,
        k=k,
        volatility=volatility * usable,
        side=side,
        delta=delta,
        window=forwards.window,
        windows=forwards.windows,
        today=today,
    )


def require_forwards(cells: Cells, lacking: Flags, forwards: Forwards, what: str) -> None:
    text = f"{what} needs the forward and the rate from the market's files. {{why}}"
    cells.reject(lacking, text, why=forwards.why)


def _first_filled(cells: Cells, names: tuple[str, ...]) -> list[Flags]:
    """For each of these columns, the rows that are read by it: it is their first that can be."""
    left, chosen = np.full(cells.count, True), []
    for name in names:
        chosen.append(left & cells.given(name))
        left = left & ~chosen[-1]
    cells.reject_unreadable(names, left)
    cells.reject(left, f"{', '.join(names[:-1])} and {names[-1]} are empty; one is needed.")
    return chosen


def _signed_delta(cells: Cells, by_delta: Flags) -> Floats:
    """Brokers print a put's without its sign."""
    delta = np.where(by_delta, cells["delta"], np.nan)
    cells.reject(
        (delta == 0) | (np.abs(delta) == 1), "delta is {delta}, which no strike has for its own."
    )
    cells.reject(
        (delta < 0) & cells.is_word("option_type", "call"),
        "delta is {delta}, but option_type is call. A put's is negative, and a call's is positive.",
    )
    is_put, labelled = cells.is_word("option_type", "put"), cells[LABELLED + "delta"]
    cells.reject(
        by_delta & is_put & (labelled > 0) & (labelled != 0.5),
        "delta is labelled as a call's, but option_type is put.",
    )
    return np.where(is_put, -np.abs(delta), delta)


def _side(cells: Cells, delta: Floats, by_price: Flags) -> Floats:
    typed = 1.0 * cells.is_word("option_type", "call") - cells.is_word("option_type", "put")
    side = np.where(np.isnan(delta), typed, np.sign(delta))
    cells.reject_unreadable(["option_type"], by_price & np.isnan(delta) & ~cells.rejected)
    cells.reject(by_price & (side == 0), "option_type is empty; a price needs it.")
    return side


def _price(cells: Cells, by_price: Flags) -> Floats:
    """Or the middle of the bid and the ask."""
    by_middle = by_price & ~cells.given("price")
    cells.reject_unreadable(["ask"], by_middle & ~cells.rejected)
    cells.reject(by_middle & ~cells.given("ask"), "bid is {bid}, but ask is empty.")
    cells.reject(by_middle & (cells["ask"] == 0), "It has no ask, so its middle is no price.")
    is_crossed = (cells["bid"] > cells["ask"]) & (cells["ask"] > 0)
    cells.reject(is_crossed, "It is crossed: bid is {bid}, and ask is {ask}.")
    cells.reject(by_middle & (cells["bid"] == 0), "It has no bid, so its middle is no price.")
    price = cells.filled("price", (cells["bid"] + cells["ask"]) / 2)
    cells.reject(by_price & (price == 0), "The price is 0, which says nothing of the volatility.")
    return price


def _invert(
    cells: Cells, concerned: Flags, k: Floats, price: Floats, side: Floats
) -> tuple[Ints, Floats]:
    """The rows that have a deviation, and those. `price` is undiscounted, and over the forward."""
    intrinsic = np.maximum(-side * np.expm1(k), 0.0)
    _reject_other_units(cells, concerned, price, intrinsic)
    cells.reject(
        concerned & (price - intrinsic <= _LEAST_PREMIUM * price),
        "The price is at or below the intrinsic value: it is {share} of that.",
        share=lambda rows: [f"{share:.2%}" for share in price[rows] / intrinsic[rows]],
    )
    value = (price - intrinsic) * np.exp(-k / 2)
    rows = (concerned & ~cells.rejected & (value < np.exp(-np.abs(k) / 2))).nonzero()[0]
    return rows, black.implied_deviation(k[rows], value[rows])


def _reject_other_units(cells: Cells, concerned: Flags, price: Floats, intrinsic: Floats) -> None:
    """All premiums of an underlying, if most of those that are well in the money show it.

    Out of the money, a premium in bitcoin or in points would still give a volatility.
    """
    telling = concerned & ~cells.rejected & (intrinsic > IN_THE_MONEY)
    name = cells.numbers("underlying") + 1
    low, count = (
        np.bincount(name, rows) for rows in (telling & (price < FAR_BELOW * intrinsic), telling)
    )
    cells.reject(
        concerned & ((low > 1) & (2 * low > count))[name],
        "Most premiums of {underlying} that are in the money are far below their intrinsic values, "
        "so they can't be in the units of the strike. Convert them, or give implied_volatility.",
    )


def warn_of_left_out(table: MarketTable) -> None:
    """Once for each kind of fault, with its first row."""
    cells = table.cells
    kinds: dict[str, Note] = {}
    for note in (note for note in cells.notes if not note.is_warning):
        kinds.setdefault(note.template + note.first_text() * (note.template == "{why}"), note)
    for note in kinds.values():
        rows = note.rows[cells.rejected[note.rows]]
        if len(rows):
            where = table.places.of(*rows[:5]) + ", among others" * (len(rows) > 5)
            first = "In the first: " * (len(rows) > 1)
            warn(f"Left out {counted(len(rows), 'quote')}, at {where}. {first}{note.first_text()}")
