"""What a trade is told of the quotes that it reads, or would have read."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Ragged
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.volatility.smile_checks import Knots, findings, is_bridged
from gpupricer.notices import counted

SAME_STRIKE = 1e-9
"""Strikes this near each other, in the logarithm, differ only by rounding."""


@dataclass(frozen=True)
class Remarks:
    """A smile of n knots has 2n + 1 zones: each knot, and the stretches between and beyond them."""

    texts: list[str]
    is_grave: list[bool]
    """For each text: whether a trade that is told it is `inexact`."""
    of_zones: Ints
    """A place among the texts, or NONE."""

    def add(self, text: str, zones: slice, *, is_grave: bool) -> int:
        """A zone keeps its first remark, unless a grave one comes. Returns the text's place."""
        for zone in range(len(self.of_zones))[zones]:
            earlier = self.of_zones[zone]
            if earlier == NONE or is_grave > self.is_grave[earlier]:
                self.of_zones[zone] = len(self.texts)
        self.texts.append(text)
        self.is_grave.append(is_grave)
        return len(self.texts) - 1

    def are_grave(self, places: Ints) -> Flags:
        return np.array([*self.is_grave, False])[places]


def zones(layout: Ragged, knots: Floats, smile: Ints, x: Floats) -> Ints:
    keys = layout.owners + 1j * knots
    below, up_to = (keys.searchsorted(smile + 1j * (x + side * SAME_STRIKE)) for side in (-1, 1))
    return np.asarray(below + up_to + smile)


def remarks_on(table: MarketTable, knots: Knots, lost: Ints, smile: Ints, x: Floats) -> Remarks:
    """The `lost` rows were left out of these smiles, at these places. It warns of the doubtful."""
    layout, cells = knots.layout, table.cells
    remarks = Remarks([], [], np.full(2 * len(knots) + len(layout.counts), NONE))
    own_zone = 2 * np.arange(len(knots)) + 1 + layout.owners

    def say_of(knot: int, why: str, *, is_grave: bool = False) -> None:
        text = f"It reads a doubtful quote, at {table.places.of(knots.row[knot])}: {why}"
        remarks.add(text, slice(own_zone[knot] - 1, own_zone[knot] + 2), is_grave=is_grave)

    for flags, why, is_grave in findings(knots):
        table.warn_of(knots.row[flags], f"The quote is doubtful: {why}")
        for knot in flags.nonzero()[0].tolist():
            say_of(knot, why, is_grave=is_grave)
    for knot in np.isin(knots.row, list(cells.messages)).nonzero()[0].tolist():
        say_of(knot, cells.messages[knots.row[knot]])

    is_placed = np.isfinite(x)
    lost, smile, x = lost[is_placed], smile[is_placed], x[is_placed]
    zone = zones(layout, knots.x, smile, x)
    for gap in np.setdiff1d(zone, own_zone):
        rows, own_smile = lost[zone == gap], smile[zone == gap][0]
        before = (gap - own_smile) // 2 - 1
        strikes = 1 + (np.diff(np.sort(x[zone == gap])) > SAME_STRIKE).sum()
        is_inside = before >= layout.starts[own_smile]
        is_grave = not (is_inside and is_bridged(knots, before, strikes))
        text = left_out(table, rows, "near its strike")
        remarks.add(text, slice(gap, gap + 1), is_grave=is_grave)
    return remarks


def left_out(table: MarketTable, rows: Ints, which: str) -> str:
    rows = np.unique(rows)
    were = "were left out. The first is" if len(rows) > 1 else "was left out,"
    quotes = counted(len(rows), "quote")
    return f"It would have read {quotes} {which} that {were} at {table.fault(rows[0])}"
