"""The market files as checked cells, each row with the file and the line that it came from."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gpupricer.arrays import Flags, Ints
from gpupricer.cells import Cells, Places
from gpupricer.column import squash
from gpupricer.errors import InputError
from gpupricer.notices import counted, warn


@dataclass(frozen=True)
class MarketTable:
    where: str
    cells: Cells
    places: Places
    stale: Flags
    """The rows that are rejected for being of another day."""
    other_days: dict[str, str]
    """The underlyings that it has, but not for the day that was chosen, and that fault."""

    def repeated(self, rows: Ints) -> "MarketTable":
        """These rows, of which some may come several times."""
        cells = self.cells.part(rows)
        cells.trade = self.cells.trade[rows]
        return replace(self, cells=cells, places=self.places.take(rows), stale=self.stale[rows])

    def warn_of(self, rows: Ints, text: str) -> None:
        """The text is about the first of these rows, if there are any."""
        if len(rows):
            others = f" So it is in {counted(len(rows) - 1, 'more row')}." if rows[1:].size else ""
            warn(f"{self.places.of(rows[0])}: {text}{others}")

    def warn_of_unplaced(self, placed: Flags) -> None:
        rows = (~placed).nonzero()[0]
        if len(rows):
            warn(f"Left out {counted(len(rows), 'row')}. {self.fault(rows[0])}")

    def fault(self, row: int) -> str:
        return f"{self.places.of(row)}: {self.cells.messages[row]}"

    def stop_at_any_fault(self) -> None:
        if self.cells.rejected.any():
            raise InputError(self.fault(int(self.cells.rejected.argmax())))

    def refuse_look_alikes(self, names: Collection[str], known: Collection[str]) -> None:
        """A slip in a name would drop its row in silence. Names that are `known` are no slips."""
        spellings = {squash(name): name for name in known}
        for name in (name for name in names if name not in known):
            if (twin := spellings.setdefault(squash(name), name)) != name:
                raise InputError(
                    f"{self.where} has the name {name!r}, which is nearly {twin!r}. Spell them "
                    "alike, or further apart."
                )

    def rows_by(self, name: str) -> dict[str, Ints]:
        """The rows that have each text of a column."""
        place = self.cells.numbers(name)
        order = place.argsort(kind="stable")
        labels = self.cells.labels.get(name, [])
        bounds = place[order].searchsorted(np.arange(len(labels) + 1))
        spans = zip(labels, pairwise(bounds.tolist()), strict=True)
        return {label: order[start:end] for label, (start, end) in spans if start < end}


def reject_by_underlying(
    cells: Cells, faults: Mapping[str, str], concerned: Flags | bool, *, again: bool = False
) -> None:
    """`faults` has a text, perhaps empty, for some underlyings."""
    if faulty := {name: True for name, fault in faults.items() if fault}:
        cells.reject(
            cells.by_text("underlying", faulty, False) & concerned,
            "{fault}",
            again=again,
            fault=lambda rows: [faults[name] for name in cells.texts("underlying", rows)],
        )
