"""Sigmas from the quotes. Each trade gets a curve of its own, read at its effective strike."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Ragged, Table, distinct_rows
from gpupricer.european.diffusions import diffusion_sigmas
from gpupricer.european.lewis import Jumps
from gpupricer.market.curves import SAME_DATE, Curves, Shape
from gpupricer.market.volatility.smiles import Expiries, Smiles
from gpupricer.pricing_inputs.contracts import Contracts
from gpupricer.pricing_inputs.inputs import PricingInputs, distinct_averages
from gpupricer.pricing_inputs.observations import Observations
from gpupricer.pricing_inputs.segments import mean_to_come
from gpupricer.products.timeline import INSTANT

FALLING = 1e-9
"""Relative. A total variance that falls by less is level, but for the rounding of its sigmas."""


@dataclass(frozen=True)
class Readings(Table):
    """A row for each trade and each smile that it reads, in order of trade."""

    trade: Ints
    years: Floats
    strike: Floats
    volatility: Floats
    sigma: Floats
    """NaN where the jumps leave none."""
    follows: Flags
    """Whether it is of a later expiry than the one before, on the same trade and asset."""
    remark: Ints
    """Its place among the smiles' remarks, or NONE."""

    def falls(self, sigma: Floats) -> Flags:
        """Whether the total variance under these is less than at the reading before."""
        variance = sigma**2 * self.years
        return self.follows & (variance < (1 - FALLING) * np.roll(variance, 1))

    def levelled(self) -> Floats:
        """The sigmas, raised wherever the total variance would fall."""
        sigma = np.nan_to_num(self.sigma)
        while (falls := self.falls(sigma)).any():
            sigma = np.where(falls, np.sqrt(np.roll(sigma**2 * self.years, 1) / self.years), sigma)
        return sigma


@dataclass(frozen=True)
class Quoted(Table):
    """What the quotes gave each trade."""

    volatility: Floats
    sigma: Floats
    unquoted: Floats
    """The time of a contract that has no quotes, or of a fixing after the last expiry, or NaN."""
    loss: Ints
    """The remark on an expiry that it would have read, had any of its quotes been usable."""
    curve: Ints
    """Its number among the `curves`, which have its sigmas."""
    curves: Curves
    readings: Readings


def effective_strikes(inputs: PricingInputs) -> Floats:
    """What the fixings to come must average to end at the money. NaN stands for the forward."""
    is_fixed = (inputs.floating_strike == 0) & (inputs.strike > 0) & (inputs.future_weight > 0)
    return inputs.strike / np.where(is_fixed, inputs.future_weight, np.nan)


def _read(
    inputs: PricingInputs, trade: Ints, smiles: Smiles, smile: Ints, forward: Floats, strike: Floats
) -> Readings:
    wanted = np.nan_to_num(np.log(strike / forward))
    (k, volatility, remark), years = smiles.read(smile, wanted, forward), smiles.years[smile]
    jumps = Jumps(inputs.intensity, inputs.parameters, inputs.law).take(trade)
    sigma = diffusion_sigmas(jumps, k, years, volatility)
    follows = (np.diff(trade, prepend=-1) == 0) & (np.diff(years, prepend=0) > 0)
    follows &= np.diff(smiles.contract[smile], prepend=0) == 0
    return Readings(trade, years, forward * np.exp(k), volatility, sigma, follows, remark)


def _by_average(
    inputs: PricingInputs, find: Callable[[PricingInputs], tuple[Ints, Floats]]
) -> tuple[Ragged, Floats]:
    """Some rows of figures for each trade, found once for each average. `find` counts its rows."""
    first, same = distinct_averages(inputs, inputs.floating_weight())
    counts, figures = zip(*(find(inputs.take(rows)) for rows in inputs.slices(first)), strict=True)
    layout, items = Ragged(np.concatenate(counts)).select(same)
    return layout, np.concatenate(figures)[items].T


def on_one_asset(inputs: PricingInputs, underlying: Ints, smiles: Smiles) -> Quoted:
    """A `term_sigma` at each expiry from the last before the window to the first after it."""
    _, (opens, ends) = _by_average(inputs, _window)
    layout, smile, is_beyond = _spanning(smiles, underlying, opens, ends)
    trade = layout.owners
    forward = inputs.spot[trade] * np.exp(inputs.log_growth(trade, smiles.years[smile]))
    strike = effective_strikes(inputs)[trade]
    readings = _read(inputs, trade, smiles, smile, forward, strike)
    # Variance must rise only at one moneyness. At one strike it may fall, if the forward moves.
    if len(rows := layout.any(readings.falls(readings.volatility)).nonzero()[0]):
        mean = np.full(len(inputs), np.nan)
        mean[rows] = inputs.spot[rows] * mean_to_come(inputs.take(rows))
        strike = np.where(np.isnan(mean[trade]), strike, strike * forward / mean[trade])
        readings = _read(inputs, trade, smiles, smile, forward, strike)

    def at_the_end(sigma: Floats) -> Floats:
        curves = _term_curves(layout, readings.years, sigma)
        return np.asarray(np.sqrt(curves.at(np.arange(len(ends)), ends).clip(0) / ends))

    sigma = readings.levelled()
    leaders, same = distinct_rows(layout, readings.years, sigma)
    kept, items = layout.select(leaders)
    own = _term_curves(kept, readings.years[items], sigma[items])
    unquoted = np.where(is_beyond, ends, np.nan)
    spans, wanted, _ = _spanning(smiles.listed, underlying, opens, ends)
    loss = _first_loss(smiles, spans, wanted)
    volatility = at_the_end(readings.volatility)
    return Quoted(volatility, at_the_end(sigma), unquoted, loss, same, own, readings)


def _spanning(
    expiries: Expiries, underlying: Ints, opens: Floats, ends: Floats
) -> tuple[Ragged, Ints, Flags]:
    """The expiries that span each window, and whether it ends beyond them all."""
    keys = expiries.underlying + 1j * expiries.years
    lowest = expiries.underlying.searchsorted(underlying)
    highest = expiries.underlying.searchsorted(underlying, "right") - 1
    last = keys.searchsorted(underlying + 1j * (ends - SAME_DATE))
    first = keys.searchsorted(underlying + 1j * (opens + SAME_DATE)) - 1
    is_beyond = last > highest  # Then the last two expiries give the forward variance.
    first = np.minimum(first, highest - is_beyond).clip(lowest)
    layout = Ragged(np.minimum(last, highest) - first + 1)
    return layout, first[layout.owners] + layout.positions, is_beyond


def _first_loss(smiles: Smiles, layout: Ragged, wanted: Ints) -> Ints:
    """Of each trade's `wanted` expiries, which are places among those listed, or NONE."""
    loss = np.append(smiles.listed.loss, NONE)[wanted]
    return np.append(loss, NONE)[layout.first(loss != NONE)[:-1]]


def _window(inputs: PricingInputs) -> tuple[Ints, Floats]:
    """The first and the last time at which each trade waits for a price."""
    seen = Observations.of(inputs)
    since = np.where(seen.time > INSTANT, seen.time - seen.lengths() * seen.is_continuous, np.inf)
    ends = np.maximum(seen.time[seen.layout.ends - 1], INSTANT)
    opens = np.minimum(np.minimum.reduceat(since, seen.layout.starts), ends)
    return np.ones(len(inputs), np.int64), np.column_stack([opens, ends])


def _term_curves(layout: Ragged, years: Floats, sigma: Floats) -> Curves:
    """For each row, a curve of total variance."""
    return Curves.of(layout, Shape.TERM_SIGMA, years, sigma**2 * years, sigma)


def on_futures(inputs: PricingInputs, underlying: Ints, smiles: Smiles, listed: Ints) -> Quoted:
    """A `contract_sigma` for each contract that a trade fixes on.

    `listed` is the number of each trade's curve of contracts as the market has it, not rolled.
    """
    layout, (knots, weight, time) = _by_average(inputs, _contracts)
    curves = inputs.curves.of_knots(layout, knots.astype(np.int64))
    trade, is_random = layout.owners, weight > 0
    before, after, share, is_quoted = _neighbours(smiles, underlying[trade], curves.dates, time)
    is_read = is_random & (is_quoted | np.isnan(curves.sigmas))

    # Each contract is a blend of two smiles, of which one may have no share.
    shares = np.column_stack([1 - share, share]) * is_read[:, None]
    contract, side = shares.nonzero()
    smile, shares = np.column_stack([before, after])[contract, side], shares[contract, side]
    forward = np.exp(inputs.curves.at(listed[trade[contract]], smiles.contract[smile]))
    strike = effective_strikes(inputs)[trade[contract]]
    readings = _read(inputs, trade[contract], smiles, smile, forward, strike)
    readings.follows[np.diff(contract, prepend=-1) != 0] = False

    # Within a contract the total variance is linear in time, and across them sigma is in the date.
    blends, is_within = Ragged.from_owners(contract, len(trade)), is_quoted[contract]
    shares = np.where(is_within, shares * readings.years, shares)
    shares /= blends.sum(shares)[contract]

    def blended(sigma: Floats) -> Floats:
        mean = blends.sum(shares * np.where(is_within, sigma**2, sigma))
        return np.where(is_read, np.where(is_quoted, np.sqrt(mean), mean), np.nan)

    def over_contracts(sigma: Floats) -> Floats:
        known = weight * ~np.isnan(sigma)
        total = layout.sum(known)
        return layout.sum(known * np.nan_to_num(sigma)) / np.where(total > 0, total, np.nan)

    sigma = np.where(is_read, blended(readings.levelled()), np.nan_to_num(curves.sigmas))
    leaders, same = distinct_rows(layout, knots, sigma)
    own = replace(curves, sigmas=sigma).copies(leaders)
    unquoted = np.append(curves.dates, np.nan)[layout.first(is_read & ~is_quoted)[:-1]]
    volatility = over_contracts(blended(readings.volatility))
    *pair, share, is_listed = _neighbours(smiles.listed, underlying[trade], curves.dates, time)
    is_wanted = np.column_stack([share < 1, share > 0]) & (is_read | is_random & is_listed)[:, None]
    wanted = np.where(is_wanted, np.column_stack(pair), NONE).ravel()
    loss = _first_loss(smiles, Ragged(2 * layout.counts), wanted)
    return Quoted(volatility, over_contracts(sigma), unquoted, loss, same, own, readings)


def _contracts(inputs: PricingInputs) -> tuple[Ints, Floats]:
    """For each: its knot, and the weight and the mean time of its fixings after today."""
    contracts = Contracts.of(inputs)
    seen, members = contracts.seen, contracts.members
    weights = np.abs(seen.weight) * (seen.time > INSTANT)
    weight = members.sum(weights)
    time = members.sum(weights * seen.time) / np.where(weight > 0, weight, 1.0)
    return contracts.layout.counts, np.column_stack([contracts.knot, weight, time])


def _neighbours(
    smiles: Expiries, underlying: Ints, date: Floats, time: Floats
) -> tuple[Ints, Ints, Floats, Flags]:
    """For each contract: two smiles, the second's share, and whether they are its own.

    Its own are those on each side of its time. Or else they are the last smiles of the nearest
    contracts on each side. Past the ends, the nearest serves alone.
    """
    contracts = smiles.underlying + 1j * smiles.contract
    start = contracts.searchsorted(underlying + 1j * (date - SAME_DATE))
    end = contracts.searchsorted(underlying + 1j * (date + SAME_DATE))
    is_quoted = end > start

    lowest = smiles.underlying.searchsorted(underlying)
    highest = smiles.underlying.searchsorted(underlying, "right") - 1
    last_of_next = contracts.searchsorted(contracts[start.clip(max=highest)], "right") - 1
    within = contracts.searchsorted(contracts) + 1j * smiles.years
    later = within.searchsorted(start + 1j * (time - SAME_DATE)).clip(max=end - 1)
    after = np.where(is_quoted, later, last_of_next)
    earlier = np.where(start > lowest, start - 1, after)
    before = np.where(is_quoted, np.maximum(later - 1, start), earlier)

    low, high, at = (
        np.where(is_quoted, *pair)
        for pair in (
            (smiles.years[before], smiles.contract[before]),
            (smiles.years[after], smiles.contract[after]),
            (time, date),
        )
    )
    is_between = (low < high) & (at < high - SAME_DATE)
    share = np.divide(at - low, high - low, out=np.ones(len(at)), where=is_between)
    return before, after, share, is_quoted
