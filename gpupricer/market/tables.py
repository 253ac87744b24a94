"""The market files as checked cells, each row with the line that it came from."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Ints
from gpupricer.book.cells import Cells
from gpupricer.book.checking import require
from gpupricer.book.columns import squash
from gpupricer.errors import InputError
from gpupricer.files.blocks import LINE
from gpupricer.files.parsing import parse_cells
from gpupricer.files.reading import Source


@dataclass(frozen=True)
class MarketTable:
    where: str
    cells: Cells
    lines: Ints

    @classmethod
    def read(cls, source: Source, *required: str) -> "MarketTable":
        source.require(*required)
        frame = source.whole()
        cells = parse_cells(frame, source.columns, source.dialect)
        for name in required:
            require(cells, name)
        return cls(source.where, cells, frame[LINE].to_numpy())

    def fault(self, row: int) -> str:
        return f"{self.where}, line {self.lines[row]}: {self.cells.messages[row]}"

    def stop_at_any_fault(self) -> None:
        for row in sorted(self.cells.messages)[:1]:
            raise InputError(self.fault(row))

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
        return {label: order[bounds[i] : bounds[i + 1]] for i, label in enumerate(labels)}
