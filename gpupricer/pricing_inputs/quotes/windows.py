"""Which quoted averages the fixings of a trade take their sigmas from."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Ragged, Table
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.market.curves import SAME_DATE
from gpupricer.market.volatility.smiles import Expiries, Smiles
from gpupricer.pricing_inputs.inputs import PricingInputs, distinct_averages
from gpupricer.pricing_inputs.observations import Observations
from gpupricer.products.timeline import INSTANT

CLOSED_DAYS = 5
"""By so many, a window's first and last fixings may fall short of its dates, as over Easter."""


@dataclass(frozen=True)
class Shares(Table):
    """In order of trade, contract and smile."""

    trade: Ints
    contract: Ints
    """Its place among the trade's. It is 0 off futures."""
    smile: Ints
    weight: Floats


def window_shares(
    inputs: PricingInputs, surface: Ints, smiles: Smiles
) -> tuple[Shares, Floats, Ints]:
    """With each trade's first time that no quote covers, or NaN, and its `Quoted.loss`."""
    first, same = distinct_averages(inputs, inputs.floating_weight(), surface.astype(np.float64))
    parts, unquoted, loss = [], np.full(len(first), np.nan), np.full(len(first), NONE)
    for own in np.unique(surface):
        for rows in inputs.slices(first[surface[first] == own]):
            seen, contract = _random_prices(inputs.take(rows))
            before, after, share, is_covered = _neighbours(smiles, own, seen)
            weights = np.abs(seen.weight) * np.array([1 - share, share])
            keys = np.tile(same[rows][seen.trade], 2), np.tile(contract, 2)
            parts.append(_summed(Shares(*keys, np.append(before, after), weights.ravel())))
            uncovered = seen.layout.first(~is_covered)[:-1]
            unquoted[same[rows]] = np.append(seen.time, np.nan)[uncovered]
            *pair, _, _ = _neighbours(smiles.listed, own, seen)
            lost = np.maximum(*(smiles.listed.loss[one] for one in pair))
            loss[same[rows]] = np.maximum.reduceat(lost, seen.layout.starts)
    shares = _summed(Shares.stack(parts))
    layout, items = Ragged.from_owners(shares.trade, len(first)).select(same)
    shares = shares.take(items)
    return (
        Shares(layout.owners, shares.contract, shares.smile, shares.weight),
        unquoted[same],
        loss[same],
    )


def _summed(shares: Shares) -> Shares:
    shares = shares.take(shares.weight > 0)
    keys = np.column_stack([shares.trade, shares.contract, shares.smile])
    keys, same = np.unique(keys, axis=0, return_inverse=True)
    trade, contract, smile = keys.T
    return Shares(
        trade, contract, smile, np.bincount(same.ravel(), shares.weight).astype(np.float64)
    )


def _random_prices(inputs: PricingInputs) -> tuple[Observations, Ints]:
    """Those after today, and the place of each one's contract among its trade's."""
    seen = Observations.of(inputs)
    contract = np.zeros(len(seen), np.int64)
    if inputs.is_futures().all():
        contract = (np.diff(inputs.contracts_at(seen.trade, seen.time), prepend=NONE) != 0).cumsum()
        contract -= contract[seen.layout.starts][seen.trade]
    is_random = (seen.time > INSTANT) & (seen.weight != 0)
    seen = seen.take(is_random)
    layout = Ragged.from_owners(seen.trade, len(inputs))
    return Observations(seen.trade, seen.time, seen.weight, seen.is_continuous, layout), contract[
        is_random
    ]


def _neighbours(
    expiries: Expiries, surface: int, seen: Observations
) -> tuple[Ints, Ints, Floats, Flags]:
    """For each price: two smiles, the second's share, and whether it is in a quoted window.

    A trade on a quoted window takes that alone. Otherwise a price takes the shortest window that
    holds it, or else the nearest on each side.
    """
    own = (expiries.surface == surface).nonzero()[0]
    own = own[np.argsort((expiries.years - expiries.opens)[own], kind="stable")]
    opens, ends, time = expiries.opens[own], expiries.years[own], seen.time[:, None]
    since, until = time - ends, opens - time
    holds = (since < SAME_DATE) & (until < SAME_DATE)
    first, last = (time[place][seen.trade] for place in (seen.layout.starts, seen.layout.ends - 1))
    short_by = np.array([first - opens.clip(0), ends - last]) * DAYS_A_YEAR
    is_its_own = ((short_by > -SAME_DATE * DAYS_A_YEAR) & (short_by < CLOSED_DAYS + 0.5)).all(
        axis=0
    )
    is_covered = holds.any(axis=1)
    miss = np.where(is_its_own, short_by.sum(axis=0), np.inf)
    within = np.where(np.isfinite(miss).any(axis=1), miss.argmin(axis=1), holds.argmax(axis=1))

    since, until = (np.where(gap > 0, gap, np.inf) for gap in (since, until))
    behind, ahead = since.min(axis=1), until.min(axis=1)
    is_between = np.isfinite(behind + ahead) & ~is_covered
    share = np.divide(behind, behind + ahead, out=1.0 * np.isinf(behind), where=is_between)
    before = np.where(is_covered, within, since.argmin(axis=1))
    after = np.where(is_covered, within, until.argmin(axis=1))
    before, after = np.where(share == 1, after, before), np.where(share == 0, before, after)
    return own[before], own[after], share, is_covered
