"""A chunk's trades, joined to the curves of their underlyings."""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, anywhere, distinct
from gpupricer.book.columns import BOOK, DAYS_A_YEAR, FUTURES, MODEL
from gpupricer.book.units import warn_if_far_from_spot
from gpupricer.cells import Cells, show_date
from gpupricer.market.curves import SAME_DATE, Curves
from gpupricer.market.data import MarketData
from gpupricer.market.loaders.curve_book import CurveBook
from gpupricer.market.loaders.curves import CONTRACTS, DISCOUNT, FORWARD, SIGMA, Curve
from gpupricer.market.loaders.tables import reject_by_underlying
from gpupricer.market.lookup.contract_checks import ContractChecks
from gpupricer.market.lookup.futures import check_futures_terms, rolled
from gpupricer.market.lookup.levels import Needs, flat_market
from gpupricer.market.lookup.points_read import PointsRead
from gpupricer.market.market import Market, PastPrices
from gpupricer.memo import NO_MEMO, Memo, Same
from gpupricer.products.calendars import Calendars
from gpupricer.products.products import Products

_FAR_FORWARD, _FAR_CARRY = 3.0, 0.25
"""A forward is suspect if it is further from the spot than this factor, which leaves room for
seasonal gas, and this rate of growth, which leaves room for a weak currency."""

_BUT_THE_MODEL = BOOK.keys() - MODEL.keys()


def market_of(
    cells: Cells,
    products: Products,
    past: PastPrices,
    needs: Needs,
    data: MarketData,
    memo: Memo = NO_MEMO,
) -> Market:
    """Fill empty cells from the market file, and find each row's curves."""
    futures, own_spot, today = data.is_futures(cells), cells.given("spot"), data.today or 0
    if not cells.labels.get("underlying"):
        check_futures_terms(cells, futures, needs, data.calendars)
        return flat_market(cells, past)
    joining = _Joining(cells, products, needs, futures, data.is_known(cells), data.curves, today)
    from_quotes = data.takes_quotes(cells)
    found = joining.find(from_quotes)
    if data.flat:
        takes_sigma = (found.variance == NONE) & ~found.by_contract & ~from_quotes
        wanted = {"rate": found.discount == NONE, "sigma": takes_sigma}
        wanted |= {"lot_size": cells.given("lots")} | dict.fromkeys(FUTURES, futures)
        data.flat.fill(cells, needs, wanted)

    def on_curves(seen: Cells) -> Market:
        return _on_curves(replace(joining, cells=seen), found, past, data, own_spot, from_quotes)

    given = products, past, needs, data, own_spot, from_quotes, *vars(found).values()
    market = cells.recall(memo, "curves", _BUT_THE_MODEL, [*map(Same, given)], on_curves)
    return replace(market, sigma=cells.filled("sigma", 0))


def _on_curves(
    joining: "_Joining",
    found: "_Found",
    past: PastPrices,
    data: MarketData,
    own_spot: Flags,
    from_quotes: Flags,
) -> Market:
    """Still without its flat sigma."""
    cells, needs = joining.cells, joining.needs
    check_futures_terms(cells, joining.futures, needs, data.calendars)
    joining.take_first_forwards(found)
    market = joining.market(flat_market(cells, past), found, data.calendars)
    read = PointsRead(cells, joining.products, market, needs, data.curves.pool, found.forward)
    joining.reject_unusable(read, from_quotes)
    joining.warn_of_units(market, own_spot)
    checks = ContractChecks(read, data.curves, joining.today)
    checks.warn_of_dates(data.calendars)
    if not data.is_stage:  # A stage may join one day's fixings to another day's curves.
        checks.warn_of_todays_fixing(data.fixings)
    if data.quotes:
        with cells.excusing(~needs.model):
            reject_by_underlying(cells, data.quotes.faults, from_quotes)
    return market


@dataclass(frozen=True)
class _Found:
    """The numbers of each row's curves in the market's own pool."""

    forward: Ints
    variance: Ints
    discount: Ints
    by_contract: Flags


@dataclass(frozen=True)
class _Joining:
    cells: Cells
    products: Products
    needs: Needs
    futures: Flags
    is_known: Flags
    """Whether the market file, if there is one, has the row's underlying."""
    book: CurveBook
    today: int

    @property
    def pool(self) -> Curves:
        return self.book.pool

    def find(self, from_quotes: Flags) -> _Found:
        """A value in the book outranks the quotes, they a curve, and that the market file."""
        cells, needs, futures = self.cells, self.needs, self.futures
        with cells.excusing(~needs.market):
            # Only futures have a use for a curve that ends today.
            forward = self._sound(FORWARD, ~futures, np.maximum(needs.horizon, 2 * SAME_DATE))
            forward = np.where(futures, self._sound(CONTRACTS, futures, needs.horizon), forward)
        takes_sigma = ~(cells.given("sigma") | cells.is_word("option_type", "swap") | from_quotes)
        with cells.excusing(~needs.model):
            variance = self._sound(SIGMA, takes_sigma, needs.horizon)
            by_contract = self._by_contract(takes_sigma)
        with cells.excusing(~needs.discounting):
            discount = self._sound(DISCOUNT, ~cells.given("rate"), self.products.payment)
        return _Found(forward, variance, discount, by_contract & (forward != NONE))

    def _curves(self, kind: int) -> list[Curve]:
        return [self.book.of(name)[kind] for name in self.cells.labels["underlying"]]

    def _faults(self, kind: int) -> dict[str, str]:
        return {name: self.book.of(name)[kind].fault for name in self.cells.labels["underlying"]}

    def _by_row(self, flags: list[bool]) -> Flags:
        return np.array([*flags, False])[self.cells.numbers("underlying")]

    def _sound(self, kind: int, used: Flags, until: Floats) -> Ints:
        """Each row's curve of this kind, which must be sound for as long as the row needs it."""
        cells, curves, place = self.cells, self._curves(kind), self.cells.numbers("underlying")
        if any(curve.fault for curve in curves):
            reach = np.array([*(curve.reach for curve in curves), np.inf])[place]
            reject_by_underlying(cells, self._faults(kind), used & (until > reach + SAME_DATE))
        numbers = np.array([*(curve.number for curve in curves), NONE])[place]
        return np.where(used, numbers, NONE)

    def _by_contract(self, takes_sigma: Flags) -> Flags:
        cells, futures, columns = self.cells, self.futures, [c.column for c in self._curves(SIGMA)]
        quoted = takes_sigma & self._by_row([c.gaps is not None for c in self._curves(CONTRACTS)])
        has_other = self._by_row([*map(bool, columns)])
        cells.reject(
            quoted & futures & has_other,
            "underlying is {underlying}, whose curves have contract_sigma beside term_sigma or "
            "forward_sigma. Give one of them.",
        )
        cells.reject(
            quoted & ~futures & ~has_other & self.is_known,
            "underlying is {underlying}, whose curves have contract_sigma, but whose price_type in "
            "the market file is not futures.",
        )
        is_term = self._by_row([column == "term_sigma" for column in columns])
        cells.warn(
            takes_sigma & futures & is_term & ~quoted & self.needs.model,
            "{underlying} is futures, but its term_sigma is read as the curve of one asset. If "
            "each is a contract's own volatility, give them as contract_sigma.",
        )
        return quoted & futures

    def take_first_forwards(self, found: _Found) -> None:
        """As the spots of futures that have none."""
        rows = (self.futures & (found.forward != NONE) & ~self.cells.given("spot")).nonzero()[0]
        if len(rows):
            first = self.pool.layout.starts[found.forward[rows]]
            self.cells.put("spot", rows, np.exp(self.pool.values[first]))

    def market(self, flat: Market, found: _Found, calendars: Calendars) -> Market:
        """The forwards are added to the pool as each trade takes them, relative to its spot."""
        cells, quoted = self.cells, found.forward != NONE
        market = replace(
            flat,
            discount_curve=found.discount,
            carry=flat.carry * ~quoted,
            quoted=quoted.astype(np.int64),
            variance_curve=found.variance,
            by_contract=found.by_contract,
            correlation_decay=cells.filled("correlation_decay", 0) * (quoted & self.futures),
            curves=self.pool,
        ).with_implied_growth()
        if len(rows := (quoted & cells.given("spot") & ~self.futures).nonzero()[0]):
            own = self._from_spot(found.forward[rows], cells["spot"][rows])
            market = market.with_curves(rows, *own)
        if len(rows := (quoted & self.futures).nonzero()[0]):
            own = rolled(self.pool, found.forward[rows], cells, rows, self.today, calendars)
            market = market.with_curves(rows, *own)
        if anywhere(self.futures):
            with cells.excusing(~self.needs.market):
                self._require_contracts(market)
        return market

    def _from_spot(self, forward: Ints, spot: Floats) -> tuple[Ints, Curves]:
        first, same = distinct([forward, spot])
        curves = self.pool.copies(forward[first])
        curves.values[:] -= np.log(spot[first])[curves.layout.owners] * (curves.times > 0)
        return same, curves

    def _require_contracts(self, market: Market) -> None:
        """A fixing on futures needs a contract that is still alive."""
        cells, curves = self.cells, market.curves
        cells.reject(
            self.futures & (market.quoted == 0),
            "underlying is {underlying}, whose price_type is futures; it needs forwards in "
            "market.curves.",
        )
        last = np.append(curves.layout.ends - 1, NONE)[market.growth_curve]
        end, date = (np.append(column, np.inf)[last] for column in (curves.times, curves.dates))
        beyond = market.is_futures() & (self.needs.horizon > end + SAME_DATE)
        reject_by_underlying(cells, self._faults(CONTRACTS), beyond)
        cells.reject(
            beyond & (end == date),
            "underlying is {underlying}, whose price_type is futures, and the trade fixes after "
            "{day}, the last date of its forwards in market.curves. Add the later contracts.",
            day=lambda rows: self._dates(date[rows]),
        )
        cells.reject(
            beyond,
            "roll_days is {roll_days} and contract_offset is {contract_offset}, so the trade needs "
            "a contract of {underlying} after {day}, its last in market.curves. Add the later "
            "ones.",
            day=lambda rows: self._dates(date[rows]),
        )

    def reject_unusable(self, read: PointsRead, from_quotes: Flags) -> None:
        """A forward that can't be used concerns the trades that read it."""
        if not (faults := self.book.unusable):
            return
        point = read.first_of(faults, self.needs.market)
        # On one asset, a smile is read at the forward of its own expiry.
        first = self.pool.layout.first(np.isin(np.arange(len(self.pool.times)), [*faults]))
        smiles = from_quotes & self.needs.model & ~self.futures & (first[read.curve] != NONE)
        smiles &= self.needs.horizon > self.pool.times[first[read.curve] - 1] + SAME_DATE
        point = np.where(smiles, first[read.curve], point)
        self.cells.reject(point != NONE, "{why}", why=lambda rows: [*map(faults.get, point[rows])])

    def _dates(self, times: Floats) -> list[str]:
        return [show_date(self.today + day) for day in np.rint(times * DAYS_A_YEAR)]

    def warn_of_units(self, market: Market, own_spot: Flags) -> None:
        """Prices that come from different files may be in different units."""
        cells, products, live = self.cells, self.products, self.needs.market & ~self.cells.rejected
        fixed_strike = live & ~own_spot & ~cells.given("floating_strike")
        is_plain = (cells.filled("gearing", 1) == 1) & (cells.filled("average_spread", 0) == 0)
        strike = np.where(fixed_strike & is_plain, cells["strike"], np.nan)
        warn_if_far_from_spot(cells, strike, "strike")
        past_average = products.past_average(market.past_part)
        past_average = np.where(live & (products.past_fixings > 0), past_average, np.nan)
        warn_if_far_from_spot(cells, past_average, "The average of the past fixings")

        curves = market.curves
        far = np.abs(curves.values) > np.log(_FAR_FORWARD) + _FAR_CARRY * curves.dates
        far &= curves.dates > 0
        knot = curves.layout.first(far)[market.growth_curve]
        cells.warn(
            live & (market.quoted == 1) & (knot != NONE),
            "The forward of {underlying} on {day} is {ratio} times the spot, {spot}. Check that "
            "the curve has outright prices in the spot's units, and not forward points.",
            day=lambda rows: self._dates(curves.dates[knot[rows]]),
            ratio=lambda rows: [f"{ratio:.3g}" for ratio in np.exp(curves.values[knot[rows]])],
        )
