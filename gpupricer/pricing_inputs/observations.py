"""The prices that each payoff still waits for, whatever kind of schedule gives them."""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged, Table
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.pricing_inputs.segments import average_segments

CELLS = 16
"""For a continuous average, between two knots of its curves. Under a projected variance, four
times as many moved no price by 1e-7 of spot."""


@dataclass(frozen=True)
class Observations(Table):
    """In order of trade and time. An average's weights sum to one."""

    trade: Ints
    time: Floats
    weight: Floats
    """A floating strike's is negative."""
    is_continuous: Flags
    """Whether the weight is spread evenly since the time before."""
    layout: Ragged

    @classmethod
    def of(cls, inputs: PricingInputs) -> "Observations":
        layout, time, weight = inputs.all_fixings()
        averaging = inputs.future_weight > 0
        found = cls(layout.owners, time, weight, np.zeros(len(time), np.bool_), layout)
        if not (kept := averaging[layout.owners] & (weight > 0)).all():
            found = found.take(kept)
        parts = [found]
        if len(rows := (averaging & (layout.counts == 0)).nonzero()[0]):
            parts.append(_cells(inputs, rows))
        if len(rows := inputs.floating_strike.nonzero()[0]):
            weight = -inputs.floating_weight()[rows]
            parts.append(cls(rows, inputs.maturity[rows], weight, rows < 0, layout))
        if len(parts) > 1:
            found = cls.stack(parts)
            found = found.take(found.trade.argsort(kind="stable"))
        return replace(found, layout=Ragged.from_owners(found.trade, len(inputs)))

    def lengths(self) -> Floats:
        """The time since the observation before, or since today."""
        return self.time - self.layout.previous(self.time)


def _cells(inputs: PricingInputs, rows: Ints) -> Observations:
    """The opening of each window has no weight, unless the window has no length."""
    continuous = inputs.take(rows)
    segments = average_segments(continuous)
    trade, flows = segments.layout.owners, segments.periods == 0
    opens = np.append(flows[1:], False) & ~flows
    cells = Ragged(np.where(flows, CELLS, opens | (segments.point > 0)))
    segment, window = cells.owners, continuous.average_end - continuous.average_start
    length = (segments.length * flows / CELLS)[segment]
    time = segments.end[segment] - length * (CELLS - 1 - cells.positions)
    weight = np.divide(
        length, window[trade[segment]], out=1.0 * ~opens[segment], where=flows[segment]
    )
    return Observations(rows[trade[segment]], time, weight, flows[segment], cells)
