"""Every column of every input, declared once. Checking, the Hydra schema and the docs follow it.

A jump law's own columns are declared with the law.
"""

import unicodedata
from dataclasses import replace
from functools import cached_property, partial

from gpupricer.book.deltas import delta_of_label
from gpupricer.column import MOST_FIXINGS, Column, Kind, Search
from gpupricer.models import LEVY_MODELS, MODELS
from gpupricer.models.law import Law

MOST_JUMPS = 10_000
"""Expected, up to maturity."""
LONGEST_MATURITY = 100.0
DAYS_A_YEAR = 365
_MOST_BUSINESS_DAYS = 250


NAME_COLUMNS = ("underlying", "calendar")


class Name(str):
    """An underlying or a calendar. It shows as typed, and is the same name in any case or width."""

    @cached_property
    def key(self) -> str:
        visible = filter(str.isprintable, unicodedata.normalize("NFKC", self))
        return "".join(visible).strip().upper()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Name) and self.key == other.key

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.key)


def _declare(*columns: Column) -> dict[str, Column]:
    declared: dict[str, Column] = {}
    for column in columns:
        if declared.setdefault(column.name, column) != column:
            raise TypeError(f"The column {column.name} has two declarations. Share one of them.")
    return declared


def _count(name: str, meaning: str, most: int, empty: str = "0") -> Column:
    return Column(name, meaning, low=0, high=most, whole=True, empty=empty)


_years = partial(Column, low=0, high=LONGEST_MATURITY, unit="years from today")
_point = partial(replace, empty="no point")

_FRACTION, _DATE_HINT = "0.05 is 5%", " A date goes in the column expiry_date."
# Gas has had a volatility of 200%, and oil a convenience yield of 30%. Few rates reach 25%, while
# many have been near 0.25%.
_SIGMA = Column(
    "sigma", "volatility of the diffusion", low=0, high=5, unit="0.25 is 25%", suspect=2.5
)
_RATE = Column(
    "rate", "interest rate, continuously compounded", low=-2, high=2, unit=_FRACTION, suspect=0.25
)
_UNDERLYING = Column(
    "underlying", "the name under which market data is found", Kind.TEXT, empty="none"
)
_CURRENCY = Column("currency", "values in one currency may be added up", Kind.TEXT, empty="unknown")
_CALENDAR = Column("calendar", "an exchange, such as `XNYS`", Kind.TEXT, empty="Monday to Friday")
_LOT_SIZE = Column("lot_size", "units in a lot", low=0, above=True, empty="required with `lots`")
_DATE = Column("date", "the day", Kind.DATE)

MODEL = _declare(
    Column(
        "model",
        "the law of the jumps",
        Kind.WORD,
        words=tuple(MODELS),
        aliases={alias: name for name, law in MODELS.items() for alias in law.aliases},
    ),
    replace(_SIGMA, empty="required, but 0 under a Levy model"),
    Column(
        "jump_intensity",
        "jumps a year",
        low=0,
        high=1e9,
        empty="required with jumps, but a Levy model has none",
        search=Search((0.001, 100), (0.2, 5)),
    ),
    *(column for law in MODELS.values() for column in law.columns),
)
JUMP_COLUMNS = tuple(MODEL)[2:]
LEVY_COLUMNS = tuple(column.name for name in LEVY_MODELS for column in MODELS[name].columns)
"""Only a Levy model reads them, and a result has their Greeks only if an input has them."""


def jump_columns_of(law: Law) -> list[Column]:
    return [*[MODEL["jump_intensity"]] * law.has_intensity, *law.columns]


MARKET = _declare(
    Column("spot", "today's price", low=0, above=True, empty="required, except on futures"),
    _RATE,
    replace(
        _RATE,
        name="dividend_yield",
        help="or foreign rate, or convenience yield",
        empty="0",
        suspect=0.5,
    ),
)

FUTURES = _declare(
    _count(
        "roll_days",
        "a fixing takes the first contract that lives so many business days longer",
        _MOST_BUSINESS_DAYS,
    ),
    _count("contract_offset", "it then moves so many contracts further out", 1000),
    Column(
        "correlation_decay",
        "two contracts' diffusions have the correlation `exp(-decay * years between them)`",
        low=0,
        high=1000,
        empty="0",
    ),
)

_YEAR_FRACTIONS = _declare(
    _years("maturity", "when the payoff is fixed and paid", hint=_DATE_HINT),
    _years("average_start", "start of the window still to come", empty="0"),
    _years("average_end", "its end", empty="`maturity`"),
    _count(
        "fixings",
        "even fixings still to come, the last at `average_end`",
        MOST_FIXINGS,
        "continuous, as is 0",
    ),
    _years(
        "fixing_times", "an explicit schedule; time 0 fixes at the spot", Kind.NUMBERS, empty="none"
    ),
    Column(
        "past_weight",
        "the share of the average already fixed",
        low=0,
        high=1,
        empty="0, if `past_average` is too",
    ),
    Column("past_average", "the value of that share", empty="0, if `past_weight` is too"),
)
YEAR_FRACTION_COLUMNS = tuple(_YEAR_FRACTIONS)

_ONCE = "none single bullet term expiry atexpiry maturity atmaturity cash"

_DATES = _declare(
    Column(
        "expiry_date",
        "when the payoff is fixed; makes the trade a dated one",
        Kind.DATE,
        empty="not dated",
    ),
    Column("payment_date", "when it is paid", Kind.DATE, empty="`expiry_date`"),
    _count(
        "payment_business_days",
        "from an expiry to its payment, on the `calendar`",
        _MOST_BUSINESS_DAYS,
    ),
    Column("fixing_dates", "an explicit schedule", Kind.DATES, empty="a window"),
    Column(
        "average_start_date",
        "first day of the window",
        Kind.DATE,
        empty="required without `fixing_dates`",
    ),
    Column("average_end_date", "last day of the window", Kind.DATE, empty="`expiry_date`"),
    Column(
        "fixing_frequency",
        "which days of the window fix",
        Kind.WORD,
        words=("daily", "weekly", "monthly", "quarterly", "calendar_daily"),
        aliases={"d": "daily", "w": "weekly", "m": "monthly", "q": "quarterly"},
        empty="required with a window",
    ),
    Column(
        "settlement_frequency",
        "makes a strip, which pays for each calendar period by itself",
        Kind.WORD,
        words=("once", "monthly", "quarterly", "yearly"),
        aliases={"m": "monthly", "q": "quarterly", "annual": "yearly", "annually": "yearly"}
        | dict.fromkeys(_ONCE.split(), "once"),
        empty="`once`",
    ),
    _CALENDAR,
)
DATE_COLUMNS = tuple(_DATES)

_LONG = "long l b buy buys buyer bought bot purchase purchased holder"
_SHORT = "short s sell sells seller sold sld sale write written writer"
SIDES = dict.fromkeys(_LONG.split(), "long") | dict.fromkeys(_SHORT.split(), "short")

CONTRACT = _declare(
    Column("trade_id", "kept as typed", Kind.TEXT, empty="the row's number"),
    Column(
        "option_type",
        "under `general`, a call pays `A - floating_strike * S_T - strike` if that is positive, "
        "and a swap in any case",
        Kind.WORD,
        words=("call", "put", "swap"),
        aliases={"c": "call", "p": "put"},
    ),
    Column(
        "payoff",
        "an `average_price` call pays `A - strike`, an `average_strike` call `S_T - A`",
        Kind.WORD,
        words=("general", "average_price", "average_strike"),
        empty="`general`",
    ),
    Column("strike", "the fixed strike", empty="0 with a floating strike, else required"),
    Column(
        "floating_strike",
        "a multiple of `S_T`. The sign is opposite to the market's average-strike "
        "option: see `payoff`",
        low=-1e6,
        high=1e6,
        empty="0",
    ),
    Column(
        "gearing",
        "the payoff takes `gearing * A + average_spread` for `A`; not 0",
        low=-1e6,
        high=1e6,
        empty="1",
    ),
    Column("average_spread", "see `gearing`", empty="0"),
    _count(
        "average_decimals",
        "`A` is rounded to these, half away from zero, once it is wholly fixed",
        12,
        "not rounded",
    ),
    *_YEAR_FRACTIONS.values(),
    Column(
        "fixing_weights",
        "for an explicit schedule; they are normalised",
        Kind.NUMBERS,
        0,
        empty="even",
    ),
    *_DATES.values(),
    _UNDERLYING,
    Column(
        "quantity", "units held, in each period; negative if short", empty="`lots * lot_size`, or 1"
    ),
    Column("lots", "read only where `quantity` is empty; negative if short", empty="none"),
    _LOT_SIZE,
    Column(
        "long_short",
        "the sign of a `quantity` or `lots` that is not negative",
        Kind.WORD,
        words=("long", "short"),
        aliases=SIDES,
        empty="`long`",
    ),
    _CURRENCY,
    Column(
        "quoted_price",
        "for one unit. `implied_volatility=true` finds the `sigma` that gives it, and "
        "`solve_for=strike` the `strike`",
        empty="the trade's own price is inverted",
    ),
)

DEAL = _declare(
    Column(
        "trade_date",
        "when the trade was done",
        Kind.DATE,
        empty="before the earlier day",
        has_placeholders=True,
    ),
    Column("premium", "the price that was paid for one unit", empty="0", has_placeholders=True),
)
"""Only the day's change reads them. Blotters had such columns before, with any text in them."""

BOOK = CONTRACT | DEAL | MARKET | FUTURES | MODEL

LATER_COLUMNS = (
    *("gearing", "average_spread", "average_decimals", "lots", "lot_size"),
    *("settlement_frequency", "payment_business_days", *FUTURES, "quoted_price"),
    *LEVY_COLUMNS,
)
"""The first release passed these through, so a result keeps their headers as they were typed."""

STRATEGIES = {0.25: ("rr25", "bf25"), 0.1: ("rr10", "bf10")}
"""By their deltas, the quotes' columns of risk reversals and butterflies."""
BROKER_COLUMNS = ("atm", *(name for pair in STRATEGIES.values() for name in pair))

LATER_NAMES = (
    *LATER_COLUMNS,
    *("open", "zero_rate", "contract", "contract_sigma", *BROKER_COLUMNS),
    *("price_shift", "volatility_shift", "nearby"),
)
"""With those of the market's files. No run stops at a header that is only close to one of them, or
at a second spelling of one."""

_NAME = replace(_UNDERLYING, empty="required")
MARKET_FILE = _declare(
    _NAME,
    *MARKET.values(),
    *FUTURES.values(),
    *MODEL.values(),
    _LOT_SIZE,
    _CURRENCY,
    Column(
        "price_type",
        "on `futures`, each forward is a contract",
        Kind.WORD,
        words=("spot", "futures"),
        aliases={"future": "futures"},
        empty="`spot`",
    ),
    Column("as_of", "must be the valuation date", Kind.DATE, empty="not checked"),
)
FIXINGS_FILE = _declare(_NAME, _DATE, Column("price", "that day's fixing", empty="no fixing"))
_ZERO_RATE = "to `date`, continuously compounded; it stands for a `discount_factor`"
_CONTRACT_SIGMA = "of the futures contract that expires on `date`, flat over its life"

CURVES_FILE = _declare(
    _NAME,
    _DATE,
    Column("forward", "log-linear in time, from the spot", low=0, above=True, empty="no point"),
    Column("discount_factor", "log-linear in time, from 1", low=0, above=True, empty="no point"),
    _point(_RATE, name="zero_rate", help=_ZERO_RATE),
    _point(_SIGMA, name="forward_sigma", help="holds from the previous date to this"),
    _point(_SIGMA, name="term_sigma", help="from today; linear in total variance"),
    _point(_SIGMA, name="contract_sigma", help=_CONTRACT_SIGMA),
    Column("contract", "a label for the results, such as `CLN6`", Kind.TEXT, empty="the date"),
)

QUOTED_STRIKES = ("strike", "moneyness", "delta")
QUOTED_LEVELS = ("implied_volatility", "price", "bid")
"""A quote is read by the first of each that it has."""

_IN_PERCENT = (
    " If the figures are percentages, write them with a % sign, or give atm and each risk "
    "reversal and butterfly a scale of 0.01 in a source file."
)
_beside_atm = partial(
    Column,
    low=-1,
    high=1,
    unit="0.01 is a point",
    empty="no quotes at that delta",
    hint=_IN_PERCENT,
)

QUOTES_FILE = _declare(
    _NAME,
    Column("expiry_date", "the option's own", Kind.DATE),
    Column(
        "contract_date",
        "on futures, the expiry of the contract that it is on",
        Kind.DATE,
        empty="the first on or after `expiry_date`",
    ),
    Column(
        "average_start_date",
        "one before `expiry_date` makes it an option on the daily average from then",
        Kind.DATE,
        empty="European",
        has_placeholders=True,
    ),
    Column("strike", "in the units of the spot", low=0, above=True, empty="`moneyness`"),
    Column(
        "moneyness",
        "the strike over the forward",
        low=0,
        high=20,
        above=True,
        unit="1 is at the money",
        empty="`delta`",
    ),
    Column(
        "delta",
        "Black's, to the forward and undiscounted; negative for a put. Or `25P`, `ATM`, `10C`",
        low=-1,
        high=1,
        unit="0.25 is a 25-delta call",
        empty="required without those",
        of_label=delta_of_label,
    ),
    replace(
        _SIGMA,
        name="implied_volatility",
        help="Black's, with the jumps in it",
        above=True,
        suspect=_SIGMA.high,  # A far wing is as high as a percentage. Whole smiles are checked.
        empty="`price`",
    ),
    Column("price", "the premium today", low=0, empty="the middle of `bid` and `ask`"),
    Column("bid", "a premium", low=0, empty="required without those"),
    Column("ask", "a premium", low=0, empty="required with `bid`"),
    replace(
        CONTRACT["option_type"],
        help="of a premium",
        words=("call", "put"),
        empty="required with a premium, unless `delta` shows it",
    ),
    replace(
        _SIGMA,
        name="atm",
        help="in a row with no strike: the volatility at a delta of 0.5",
        above=True,
        suspect=None,
        empty="the row is one option",
        hint=_IN_PERCENT,
    ),
    _beside_atm("rr25", "the 25-delta call's volatility less the put's"),
    _beside_atm("bf25", "their mean less `atm`"),
    _beside_atm("rr10", "as `rr25`, at a delta of 0.1"),
    _beside_atm("bf10", "as `bf25`, at a delta of 0.1"),
    Column("weight", "of its squared error in a calibration", low=0, empty="1"),
    MARKET_FILE["as_of"],
)
_SIGMA_SHIFT = Column(
    "sigma_shift",
    "added to sigma, or to each point of its curve",
    low=-5,
    high=5,
    unit=_FRACTION,
    empty="0",
    suspect=1,
)
SCENARIOS_FILE = _declare(
    Column("scenario", "names the column `pnl_<scenario>`", Kind.TEXT),
    replace(_UNDERLYING, help="the one that this row moves", empty="all"),
    replace(
        _DATE,
        help="the one point of the curves, or quoted expiry, that it moves",
        empty="whole curves",
    ),
    Column(
        "spot_shift",
        "relative; scales the forwards too",
        low=-1,
        high=10,
        above=True,
        unit=_FRACTION,
        empty="0",
        suspect=1.5,
    ),
    Column("price_shift", "added to the spot and every forward, after any `spot_shift`", empty="0"),
    _SIGMA_SHIFT,
    replace(
        _SIGMA_SHIFT,
        name="volatility_shift",
        help="added to the quoted volatilities, and to any sigma that is not from quotes",
    ),
    replace(_RATE, name="rate_shift", help="added to the rate", empty="0", suspect=0.2),
    Column(
        "jump_intensity_shift",
        "added to the `jump_intensity` of a model that has one",
        low=-1e9,
        high=1e9,
        empty="0",
    ),
)
HISTORY_FILE = _declare(
    replace(_DATE, name="as_of"),
    _NAME,
    Column("spot", "that day's price", empty="required, except with `forward`"),
    replace(
        _SIGMA,
        help="that day's. Only its ratios count",
        high=1e100,
        suspect=None,
        unit="",
        empty="held",
    ),
    replace(_DATE, help="on futures, a contract's expiry", empty="the row is of no contract"),
    Column(
        "nearby",
        "in the place of `date`: 1 for the contract that expires next, 2 for the one after",
        low=1,
        high=1000,
        whole=True,
        empty="`date`",
    ),
    Column("forward", "that contract's price that day", empty="no contract"),
    Column("contract_sigma", "its sigma that day", low=0, empty="`sigma`, if no row has one"),
)
EXPIRIES_FILE = _declare(_NAME, replace(_DATE, help="the last trading day of a contract"))
HOLIDAYS_FILE = _declare(
    replace(_CALENDAR, help="a new name, or an exchange's to extend", empty="required"),
    _DATE,
    Column(
        "open",
        "`true` reopens a day that the calendar closes",
        Kind.WORD,
        words=("true", "false"),
        aliases=dict.fromkeys(("yes", "y", "t", "1", "open"), "true")
        | dict.fromkeys(("no", "n", "f", "0", "closed"), "false"),
        empty="`false`",
    ),
)
