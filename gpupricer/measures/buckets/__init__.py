"""Delta and vega to each point of the curves, for a few bumps however many points there are."""

from typing import Self

import numpy as np

from gpupricer.arrays import NONE, Floats, Ints
from gpupricer.cells import Cells
from gpupricer.market.shifts.shifts import Shifts
from gpupricer.measures.buckets.bumps import FORWARDS, SIGMAS, Probe, Split
from gpupricer.measures.buckets.fixing_aggregation import aggregated
from gpupricer.measures.buckets.points import Points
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
from gpupricer.measures.results import Ladder, Results
from gpupricer.pricing_inputs.groups import Group
from gpupricer.pricing_inputs.inputs import PricingInputs

BUCKETS = "buckets"
"""Among a run's switches, though its key names a file."""


class Buckets(Measure[Probe]):
    takes_derivatives = True

    @classmethod
    def requested(cls, switches: Switches, risk: RiskInputs) -> Self | None:
        return cls() if BUCKETS in switches else None

    def solves(self) -> int:
        return 2

    def variants(self, group: Group, cells: Cells) -> list[Probe]:
        """The first is a move of every sigma. That of every forward is the trade's own delta."""
        live = (~group.trades.inputs.is_fixed()).nonzero()[0]
        if not len(live):
            return []
        trades = group.trades.take(live)
        short = aggregated(trades)
        sigmas, forwards = first_bumps(short, SIGMAS), first_bumps(short, FORWARDS)
        probes = [sigmas.probe(trades, Shifts(sigma=BUMP), 0, np.arange(len(live)), live)]
        for bumps in (sigmas, forwards):
            shares_base = ~needs_own_base(trades.inputs, bumps.kind)
            for bump in range(1, len(bumps)):
                places = (bumps.is_needed(bump) & shares_base).nonzero()[0]
                probes.append(bumps.variant(bump, places, live[places]))
        return probes

    def compute(self, priced: Priced[Probe], results: Results) -> None:
        if not priced.variants:
            return
        by_kind = {probe.bumps.kind: probe.bumps for probe, _ in priced.variants}
        sigmas, forwards = by_kind[SIGMAS], by_kind[FORWARDS]
        live = ~priced.group.trades.inputs.is_fixed()
        trades, base = priced.group.trades.take(live), priced.base.take(live)
        inputs = trades.inputs
        results = results.at(results.rows[live])
        valuer, kinds = priced.valuer, (sigmas, forwards)
        done = {bumps: bumps.last * ~needs_own_base(inputs, bumps.kind) for bumps in kinds}
        slopes = further_slopes(done, loosened(valuer))
        delta = dict(settled(trades, base, (), valuer, ["delta"]))["delta"]
        slopes[forwards][0] = delta.value * inputs.spot
        for probe, estimates in priced.variants:
            change = estimates.smooth - base.smooth[probe.places]
            slopes[probe.bumps][probe.bump, probe.places] = change / BUMP

        slopes[sigmas] *= has_vega(inputs)
        vegas = refined(sigmas, slopes[sigmas], np.zeros(len(sigmas.points())), valuer)
        known = _from_vegas(inputs, vegas, forwards.points())
        deltas = refined(forwards, slopes[forwards], known, valuer)
        results.ladders.append(_deltas(inputs, results.rows, deltas))
        is_sound = is_settled(vegas, inputs) & is_settled(deltas, inputs)
        is_sound &= excess("delta", delta, inputs.spot, valuer.tolerance) <= 1
        results.mark_inexact(~is_sound, "Its Greeks by contract did not settle to their tolerance.")
        if not inputs.are_swaps:
            results.ladders.append(_ladder(inputs, results.rows, vegas.points, vega=vegas.values))
            undivided = vegas.points.trade[vegas.points.knot == NONE]
            is_whole = np.isin(np.arange(len(inputs)), undivided)
            results.note(
                is_whole & inputs.is_futures(),
                "One factor can't split the vega of a floating strike by contract, so the buckets "
                "have it on the spot's row.",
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


def _deltas(inputs: PricingInputs, rows: Ints, by_logarithms: Split) -> Ladder:
    points = by_logarithms.points
    forward = inputs.spot[points.trade] * np.exp(np.append(inputs.curves.values, 0.0)[points.knot])
    return _ladder(inputs, rows, points, delta=by_logarithms.values / forward)


def _ladder(
    inputs: PricingInputs,
    rows: Ints,
    points: Points,
    delta: Floats | float = 0.0,
    vega: Floats | float = 0.0,
) -> Ladder:
    curves, zeros = inputs.curves, np.zeros(len(points))
    is_spot = (curves.times == 0) & ~curves.is_stepped[curves.layout.owners]
    years = np.append(np.where(is_spot, np.nan, curves.dates), np.nan)[points.knot]
    return Ladder(rows[points.trade], years, zeros + delta, zeros + vega).take(points.weight > 0)
