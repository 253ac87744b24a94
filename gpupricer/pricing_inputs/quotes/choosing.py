"""Which smiles each trade reads, and the curve of sigmas that they give it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Ragged, Table, distinct_rows
from gpupricer.market.curves import SAME_DATE, Curves, Shape
from gpupricer.market.volatility.smiles import Expiries, Smiles
from gpupricer.pricing_inputs.contracts import Contracts
from gpupricer.pricing_inputs.inputs import PricingInputs, distinct_averages
from gpupricer.pricing_inputs.observations import Observations
from gpupricer.pricing_inputs.quotes.readings import Choices, Readings
from gpupricer.pricing_inputs.quotes.windows import window_shares
from gpupricer.products.timeline import INSTANT


@dataclass(frozen=True)
class Quoted(Table):
    """What the quotes gave each trade."""

    volatility: Floats
    sigma: Floats
    unquoted: Floats
    """The time of a contract that has no quotes, or of a fixing that none covers, or NaN."""
    loss: Ints
    """The remark on an expiry that it would have read, had any of its quotes been usable."""
    curve: Ints
    """Its number among the `curves`, which have its sigmas."""
    curves: Curves
    readings: Readings


def _by_average(
    inputs: PricingInputs, find: Callable[[PricingInputs], tuple[Ints, Floats]]
) -> tuple[Ragged, Floats]:
    """Some rows of figures for each trade, found once for each average. `find` counts its rows."""
    first, same = distinct_averages(inputs, inputs.floating_weight())
    counts, figures = zip(*(find(inputs.take(rows)) for rows in inputs.slices(first)), strict=True)
    layout, items = Ragged(np.concatenate(counts)).select(same)
    return layout, np.concatenate(figures)[items].T


def on_one_asset(inputs: PricingInputs, surface: Ints, smiles: Smiles) -> Quoted:
    """A `term_sigma` at each expiry from the last before the window to the first after it."""
    _, (opens, ends) = _by_average(inputs, _window)
    layout, smile, is_beyond = _spanning(smiles, surface, opens, ends)
    spans, wanted, _ = _spanning(smiles.listed, surface, opens, ends)
    choices = _in_turn(layout, smile, smiles, on_averages=False)
    unquoted, loss = np.where(is_beyond, ends, np.nan), _first_loss(smiles, spans, wanted)
    return _with_term_sigmas(inputs, choices, ends, unquoted, loss)


def on_averages_of_one_asset(inputs: PricingInputs, surface: Ints, smiles: Smiles) -> Quoted:
    """A `term_sigma` for each quoted average that its fixings take."""
    _, (_, ends) = _by_average(inputs, _window)
    shares, unquoted, loss = window_shares(inputs, surface, smiles)
    shares = shares.take(np.lexsort((smiles.variance_years[shares.smile], shares.trade)))
    layout = Ragged.from_owners(shares.trade, len(inputs))
    choices = _in_turn(layout, shares.smile, smiles, on_averages=True)
    return _with_term_sigmas(inputs, choices, ends, unquoted, loss)


def _in_turn(layout: Ragged, smile: Ints, smiles: Smiles, *, on_averages: bool) -> Choices:
    """Each smile gives a point of its own. The curve's first is at time zero."""
    position, ones = layout.positions, np.ones(len(smile))
    return Choices(
        smile, position + 1, ones, ones < 0, position > 0, layout, smiles, False, on_averages
    )


def _with_term_sigmas(
    inputs: PricingInputs, choices: Choices, ends: Floats, unquoted: Floats, loss: Ints
) -> Quoted:
    readings, layout = Readings.of(choices, inputs), choices.layout

    def at_the_end(sigma: Floats) -> Floats:
        curves = _term_curves(layout, readings.years, sigma)
        return np.asarray(np.sqrt(curves.at(np.arange(len(ends)), ends).clip(0) / ends))

    sigma = readings.levelled(readings.sigma)
    leaders, same = distinct_rows(layout, readings.years, sigma)
    kept, items = layout.select(leaders)
    own = _term_curves(kept, readings.years[items], sigma[items])
    own = replace(own, dates=own.dates.copy())  # That of an average is later than its time.
    own.dates[own.layout.positions > 0] = choices.smiles.years[choices.smile[items]]
    volatility = at_the_end(readings.volatility)
    return Quoted(volatility, at_the_end(sigma), unquoted, loss, same, own, readings)


def _spanning(
    expiries: Expiries, surface: Ints, opens: Floats, ends: Floats
) -> tuple[Ragged, Ints, Flags]:
    """The expiries that span each window, and whether it ends beyond them all."""
    keys = expiries.surface + 1j * expiries.years
    lowest = expiries.surface.searchsorted(surface)
    highest = expiries.surface.searchsorted(surface, "right") - 1
    last = keys.searchsorted(surface + 1j * (ends - SAME_DATE))
    first = keys.searchsorted(surface + 1j * (opens + SAME_DATE)) - 1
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


def on_futures(inputs: PricingInputs, surface: Ints, smiles: Smiles) -> Quoted:
    """A `contract_sigma` for each contract that a trade fixes on."""
    layout, (knots, weight, time) = _by_average(inputs, _contracts)
    curves = inputs.curves.of_knots(layout, knots.astype(np.int64))
    trade, is_random = layout.owners, weight > 0
    before, after, share, is_quoted = _neighbours(smiles, surface[trade], curves.dates, time)
    is_read = is_random & (is_quoted | np.isnan(curves.sigmas))

    # Each contract is a blend of two smiles, of which one may have no share.
    shares = np.column_stack([1 - share, share]) * is_read[:, None]
    contract, side = shares.nonzero()
    smile, shares = np.column_stack([before, after])[contract, side], shares[contract, side]
    # Within a contract the total variance is linear in time, and across them sigma is in the date.
    is_within = is_quoted[contract]
    shares = np.where(is_within, shares * smiles.years[smile], shares)
    choices = _by_contract(layout, contract, smile, shares, is_within, smiles, on_averages=False)

    unquoted = np.append(curves.dates, np.nan)[layout.first(is_read & ~is_quoted)[:-1]]
    *pair, share, is_listed = _neighbours(smiles.listed, surface[trade], curves.dates, time)
    is_wanted = np.column_stack([share < 1, share > 0]) & (is_read | is_random & is_listed)[:, None]
    wanted = np.where(is_wanted, np.column_stack(pair), NONE).ravel()
    loss = _first_loss(smiles, Ragged(2 * layout.counts), wanted)
    return _with_contract_sigmas(inputs, choices, curves, weight, unquoted, loss)


def on_averages_of_futures(inputs: PricingInputs, surface: Ints, smiles: Smiles) -> Quoted:
    """A contract takes the mean sigma of the trade's fixings on it."""
    layout, (knots, weight, _) = _by_average(inputs, _contracts)
    curves = inputs.curves.of_knots(layout, knots.astype(np.int64))
    shares, unquoted, loss = window_shares(inputs, surface, smiles)
    contract = layout.starts[shares.trade] + shares.contract
    is_linear = np.zeros(len(shares), np.bool_)
    choices = _by_contract(
        layout, contract, shares.smile, shares.weight, is_linear, smiles, on_averages=True
    )
    return _with_contract_sigmas(inputs, choices, curves, weight, unquoted, loss)


def _by_contract(
    contracts: Ragged,
    contract: Ints,
    smile: Ints,
    weight: Floats,
    in_squares: Flags,
    smiles: Smiles,
    *,
    on_averages: bool,
) -> Choices:
    share = weight / np.bincount(contract, weight)[contract]
    follows = in_squares & (np.diff(contract, prepend=-1) == 0)
    layout = Ragged.from_owners(contracts.owners[contract], len(contracts.counts))
    point = contracts.positions[contract]
    return Choices(smile, point, share, in_squares, follows, layout, smiles, True, on_averages)


def _with_contract_sigmas(
    inputs: PricingInputs,
    choices: Choices,
    curves: Curves,
    weight: Floats,
    unquoted: Floats,
    loss: Ints,
) -> Quoted:
    """`curves` has each trade's contracts, which have these weights in it."""
    readings, layout = Readings.of(choices, inputs), curves.layout
    read = (layout.starts[choices.trade] + choices.point)[choices.points.starts]

    def over_contracts(sigma: Floats) -> Floats:
        known = weight * ~np.isnan(sigma)
        total = layout.sum(known)
        return layout.sum(known * np.nan_to_num(sigma)) / np.where(total > 0, total, np.nan)

    sigma, volatility = np.nan_to_num(curves.sigmas), np.full(len(weight), np.nan)
    sigma[read] = readings.blended(readings.levelled(readings.sigma))
    volatility[read] = readings.blended(readings.volatility)
    leaders, same = distinct_rows(layout, curves.times, curves.values, curves.dates, sigma)
    own = replace(curves, sigmas=sigma).copies(leaders)
    return Quoted(
        over_contracts(volatility), over_contracts(sigma), unquoted, loss, same, own, readings
    )


def _contracts(inputs: PricingInputs) -> tuple[Ints, Floats]:
    """For each: its knot, and the weight and the mean time of its fixings after today."""
    contracts = Contracts.of(inputs)
    seen, members = contracts.seen, contracts.members
    weights = np.abs(seen.weight) * (seen.time > INSTANT)
    weight = members.sum(weights)
    time = members.sum(weights * seen.time) / np.where(weight > 0, weight, 1.0)
    return contracts.layout.counts, np.column_stack([contracts.knot, weight, time])


def _neighbours(
    smiles: Expiries, surface: Ints, date: Floats, time: Floats
) -> tuple[Ints, Ints, Floats, Flags]:
    """For each contract: two smiles, the second's share, and whether they are its own.

    Its own are those on each side of its time. Or else they are the last smiles of the nearest
    contracts on each side. Past the ends, the nearest serves alone.
    """
    contracts = smiles.surface + 1j * smiles.contract
    start = contracts.searchsorted(surface + 1j * (date - SAME_DATE))
    end = contracts.searchsorted(surface + 1j * (date + SAME_DATE))
    is_quoted = end > start

    lowest = smiles.surface.searchsorted(surface)
    highest = smiles.surface.searchsorted(surface, "right") - 1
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
