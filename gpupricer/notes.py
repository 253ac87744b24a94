"""What is said of the rows of a table. A text is made once, however many rows it is for."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from string import Formatter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpupricer.arrays import Ints, distinct


class Pooled(NamedTuple):
    """Something for each of some rows."""

    pool: Sequence[Any]
    places: Ints

    @classmethod
    def of(cls, items: "Sequence[Any] | Pooled") -> "Pooled":
        if isinstance(items, Pooled):
            return items
        pool = {item: place for place, item in enumerate(dict.fromkeys(items))}
        return cls([*pool], np.fromiter(map(pool.__getitem__, items), np.int64, len(items)))

    def each(self) -> list[Any]:
        return [self.pool[place] for place in self.places.tolist()]


Describe = Callable[[Ints], Sequence[Any] | Pooled]
"""Gives a piece of the message for each of these rows."""


def described(values: NDArray[Any], describe: Callable[[Any], Any]) -> Pooled:
    """For a piece that many rows may have. NaN counts as one value."""
    first, same = distinct([np.fmax(values, -np.inf)])
    return Pooled([*map(describe, values[first].tolist())], same)


class Note(NamedTuple):
    template: str
    rows: Ints
    texts: Pooled
    is_warning: bool

    @classmethod
    def filled_in(
        cls, template: str, rows: Ints, piece: Callable[[str], Pooled], is_warning: bool
    ) -> "Note":
        """With a `piece` for each field of the template."""
        pieces = {name: piece(name) for name in _fields(template)}
        first, same = distinct([0 * rows, *(one.places for one in pieces.values())])
        texts = [
            template.format_map({name: one.pool[one.places[at]] for name, one in pieces.items()})
            for at in first.tolist()
        ]
        return cls(template, rows, Pooled(texts, same), is_warning)

    def first_text(self) -> str:
        return str(self.texts.pool[self.texts.places[0]])


@lru_cache(maxsize=1024)
def _fields(template: str) -> set[str]:
    return {field for _, field, _, _ in Formatter().parse(template) if field}


def joined(notes: Iterable[Note], count: int, separator: str = " ") -> Pooled:
    """For each of so many rows, all that the notes say of it. The first text is the empty one."""
    texts, places = [""], np.zeros(count, np.int64)
    for _, rows, said, _ in notes:
        first, same = distinct([before := places[rows], said.places])
        pairs = zip(before[first].tolist(), said.places[first].tolist(), strict=True)
        places[rows] = len(texts) + same
        texts += [texts[old] + separator * bool(old) + said.pool[new] for old, new in pairs]
    return Pooled(texts, places)
