"""Delta and vega to each point of the curves, for a few bumps however many points there are."""

from typing import Self

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats
from gpupricer.cells import Cells
from gpupricer.market.shifts.shifts import Shifts
from gpupricer.measures.buckets.bumps import FORWARDS, SIGMAS, Probe, Split
from gpupricer.measures.buckets.fixing_aggregation import aggregated
from gpupricer.measures.buckets.points import Points, delta_ladder, ladder
from gpupricer.measures.buckets.refining import (
    first_bumps,
    further_slopes,
    is_settled,
    loosened,
    needs_own_base,
    refined,
)
from gpupricer.measures.buckets.shapes import is_split_by_contract
from gpupricer.measures.greeks.bumps import BUMP, has_vega
from gpupricer.measures.greeks.settling import excess, settled
from gpupricer.measures.measure import Measure, Priced, RiskInputs, Switches
from gpupricer.measures.measure import Output as Output
from gpupricer.measures.results import Results
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.groups import Group
from gpupricer.pricing_inputs.inputs import PricingInputs

BUCKETS, QUOTE_RISK = "buckets", "quote_risk"
"""Among a run's switches, though their keys name files."""


class Buckets(Measure[Probe]):
    """The risk to quotes follows from the same vegas."""

    takes_derivatives = True

    def __init__(self, *, by_point: bool, by_quote: bool) -> None:
        self._by_point, self._by_quote = by_point, by_quote

    @classmethod
    def requested(cls, switches: Switches, risk: RiskInputs) -> Self | None:
        by_point, by_quote = BUCKETS in switches, QUOTE_RISK in switches
        return cls(by_point=by_point, by_quote=by_quote) if by_point or by_quote else None

    def solves(self) -> int:
        return 2

    def _is_live(self, trades: Trades) -> Flags:
        return ~trades.inputs.is_fixed() & (trades.is_quoted() | self._by_point)

    def _is_chained(self, trades: Trades) -> Flags:
        return trades.is_sticky_delta() | (trades.is_quoted() & self._by_quote)

    def variants(self, group: Group, cells: Cells) -> list[Probe]:
        """The first is a move of every sigma. That of every forward is the trade's own delta."""
        if not len(live := self._is_live(group.trades).nonzero()[0]):
            return []
        trades = group.trades.take(live).held()
        short, is_chained = aggregated(trades), self._is_chained(group.trades)[live]
        kinds = [
            first_bumps(short, kind, is_chained)
            for kind in (SIGMAS, FORWARDS)[: 1 + self._by_point]
        ]
        probes = [kinds[0].probe(trades, Shifts(sigma=BUMP), 0, np.arange(len(live)), live)]
        for bumps in kinds:
            shares_base = ~needs_own_base(trades.inputs, bumps.kind)
            for bump in range(1, len(bumps)):
                places = (bumps.is_needed(bump) & shares_base).nonzero()[0]
                probes.append(bumps.variant(bump, places, live[places]))
        return probes

    def compute(self, priced: Priced[Probe], results: Results) -> None:
        if not priced.variants:
            return
        kinds = {probe.bumps.kind: probe.bumps for probe, _ in priced.variants}
        live, valuer = self._is_live(priced.group.trades), priced.valuer
        trades, base = priced.group.trades.take(live), priced.base.take(live)
        inputs, results = trades.inputs, results.at(results.rows[live])
        done = {one: one.last * ~needs_own_base(inputs, kind) for kind, one in kinds.items()}
        slopes = further_slopes(done, loosened(valuer))
        for probe, estimates in priced.variants:
            change = estimates.smooth - base.smooth[probe.places]
            slopes[probe.bumps][probe.bump, probe.places] = change / BUMP

        sigmas = kinds[SIGMAS]
        none = np.zeros(len(sigmas.points()))
        vegas = refined(sigmas, slopes[sigmas] * has_vega(inputs), none, valuer)
        is_sound = is_settled(vegas, inputs)
        if forwards := kinds.get(FORWARDS):
            delta = dict(settled(trades.held(), base, (), valuer, ["delta"]))["delta"]
            slopes[forwards][0] = delta.value * inputs.spot
            known = _from_vegas(inputs, vegas, forwards.points())
            deltas = refined(forwards, slopes[forwards], known, valuer)
            is_sound &= is_settled(deltas, inputs)
            is_sound &= excess("delta", delta, inputs.spot, valuer.tolerance) <= 1
            _record(inputs, deltas, vegas, results)
        if sigmas.is_chained.any():
            is_sound &= self._along_smiles(trades, vegas, results)
        results.mark_inexact(~is_sound, "Its Greeks by contract did not settle to their tolerance.")

    def _along_smiles(self, trades: Trades, vegas: Split, results: Results) -> Flags:
        """It flags the trades whose figures are sound."""
        # It loads SciPy, which a run without quotes need not wait for.
        from gpupricer.measures.buckets.smiles import SmileSlopes

        assert trades.quoted is not None
        is_sound = np.ones(len(trades), np.bool_)
        for places, readings in trades.quoted.each():
            slopes, rows = SmileSlopes(trades, places, readings, vegas), results.rows[places]
            is_sound[places] = slopes.is_sound
            if self._by_quote:
                results.ladders.append(slopes.to_quotes(rows))
            if self._by_point and trades.quoted.sticky == "delta":
                results.ladders.append(slopes.to_forwards(rows))
        return is_sound


def _record(inputs: PricingInputs, deltas: Split, vegas: Split, results: Results) -> None:
    results.ladders.append(delta_ladder(inputs, results.rows, deltas.points, deltas.values))
    if inputs.are_swaps:
        return
    results.ladders.append(ladder(inputs, results.rows, vegas.points, vega=vegas.values))
    undivided = vegas.points.trade[vegas.points.knot == NONE]
    results.note(
        np.isin(np.arange(len(inputs)), undivided) & inputs.is_futures(),
        "One factor can't split the vega of a floating strike by contract, so the buckets have it "
        "on the spot's row.",
    )


def _from_vegas(inputs: PricingInputs, vegas: Split, points: Points) -> Floats:
    """A contract's forward and its sigma act on the variance through their product. So its sigma
    times its vega is a part of its delta, and the rest is smooth from one to the next."""
    known, is_split = np.zeros(len(points)), is_split_by_contract(inputs)[points.trade]
    trade, knot = points.trade[is_split], points.knot[is_split]
    quoted = np.nan_to_num(inputs.curves.sigmas[knot])
    vega = vegas.values[vegas.points.keys.searchsorted(points.keys[is_split])]
    known[is_split] = np.where(inputs.by_contract[trade], quoted, inputs.sigma[trade]) * vega
    return known
