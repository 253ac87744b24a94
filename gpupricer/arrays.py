"""Columns of NumPy arrays, and the few batch operations on them that NumPy lacks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Index = Ints | Flags | slice

Reals = TypeVar("Reals", float, Floats)
"""For a formula that serves both a loop and whole columns."""

NONE = -1
"""In a column of places in a pool, such as that of the curves: the row has none."""

_FIXED_POINT = 2.0**56


@dataclass(frozen=True)
class Table:
    """A dataclass whose array fields hold one entry a row. Other fields belong to all rows."""

    def columns(self) -> dict[str, NDArray[Any]]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def __len__(self) -> int:
        """The first field must be a column."""
        return len(next(iter(vars(self).values())))

    def take(self, rows: Index) -> Self:
        taken = object.__new__(type(self))  # Several times quicker than `replace`.
        if isinstance(rows, np.ndarray) and rows.dtype == np.bool_:
            rows = rows.nonzero()[0]
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                value = value[rows] if isinstance(rows, slice) else value.take(rows, axis=0)
            vars(taken)[name] = value
        return taken

    def put(self, rows: Index, other: Self) -> None:
        for name, value in self.columns().items():
            value[rows] = getattr(other, name)

    @classmethod
    def fields_of(cls, table: Self) -> dict[str, Any]:
        """This class's own share of a table, which may be of a subclass."""
        return {field.name: getattr(table, field.name) for field in fields(cls)}

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        """The rows of all parts. They share the first part's other fields."""
        stacked = object.__new__(type(parts[0]))
        for name, value in vars(parts[0]).items():
            if isinstance(value, np.ndarray):
                value = np.concatenate([vars(part)[name] for part in parts])
            vars(stacked)[name] = value
        return stacked


def anywhere(values: NDArray[Any]) -> bool:
    """As `values.any()`, in a third of the time on a short array."""
    return bool(np.count_nonzero(values))


def everywhere(values: NDArray[Any]) -> bool:
    return bool(np.count_nonzero(values) == values.size)


def filled_with(number: float, count: int) -> Floats:
    """As `np.full`, in a third of the time for a short array."""
    values = np.empty(count)
    values.fill(number)
    return values


def take_each(columns: Mapping[str, Floats], rows: Index) -> dict[str, Floats]:
    return {name: values[rows] for name, values in columns.items()}


def stack_each(parts: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class Ragged:
    """How a flat array divides into consecutive rows of differing lengths."""

    def __init__(self, counts: NDArray[Any]) -> None:
        self.counts: Ints = counts.astype(np.int64, copy=False)
        self.ends: Ints = self.counts.cumsum()
        self.starts: Ints = self.ends - self.counts

    @classmethod
    def from_owners(cls, owners: Ints, rows: int) -> "Ragged":
        return cls(np.bincount(owners, minlength=rows))

    @classmethod
    def from_opens(cls, opens: Flags) -> "Ragged":
        """Each flagged item starts a row."""
        return cls(np.diff(opens.nonzero()[0], append=len(opens)))

    @cached_property
    def owners(self) -> Ints:
        """The row of each item."""
        return np.arange(len(self.counts)).repeat(self.counts)

    @cached_property
    def positions(self) -> Ints:
        """The place of each item within its row."""
        return np.arange(len(self.owners)) - self.starts.take(self.owners)

    def lengths(self, rows: Ints) -> Ints:
        """The counts of these rows, where -1 stands for no row and has none."""
        return np.concatenate((self.counts, [0]))[rows]

    def select(self, rows: Index) -> tuple["Ragged", Ints]:
        """The layout of these rows alone, and where their items lie in the flat array."""
        layout = Ragged(self.counts[rows])
        return layout, layout.items_from(self.starts[rows])

    def items_from(self, firsts: Ints) -> Ints:
        """The places of the items in an array where the rows start at these."""
        offsets = (firsts - self.starts).repeat(self.counts)
        return offsets + np.arange(len(offsets))

    def sum(self, items: NDArray[Any]) -> Floats:
        return np.bincount(self.owners, items, len(self.counts)).astype(np.float64, copy=False)

    def any(self, flags: Flags) -> Flags:
        return np.bincount(self.owners[flags], minlength=len(self.counts)) > 0

    def first(self, flags: Flags) -> Ints:
        """Each row's first flagged item, or -1. A last -1 follows, for no row."""
        first = np.full(len(self.counts) + 1, -1)
        first[self.owners[flags][::-1]] = flags.nonzero()[0][::-1]
        return first

    def cumsum(self, items: Floats) -> Floats:
        """Running sums within each row.

        By doubling, since one long sum would let a row's rounding depend on the rows before it.
        """
        sums, reach = items.copy(), 1
        while reach < self.counts.max(initial=0):
            sums[reach:] += np.where(self.positions[reach:] >= reach, sums[:-reach], 0.0)
            reach *= 2
        return sums

    def running_shares(self, shares: Floats) -> Floats:
        """A quicker `cumsum`, right to 1e-17 an item, where the sums stay under 100.

        Whole numbers add exactly, so one long sum will do. Its overflow cancels.
        """
        whole = (shares * _FIXED_POINT).astype(np.int64)
        sums = np.append(0, whole.cumsum())
        return np.asarray((sums[1:] - sums[self.starts][self.owners]) / _FIXED_POINT)

    def quick_cumsum(self, items: Floats) -> Floats:
        """As `cumsum`, to 1e-17 an item of the sum of the row's sizes."""
        unit = self.sum(np.abs(items))[self.owners] + 1e-300
        return self.running_shares(items / unit) * unit

    def previous(self, items: Floats) -> Floats:
        """The item before each item, and zero at the start of a row."""
        earlier = np.empty(len(items) + 1)
        earlier[1:], earlier[self.starts] = items, 0.0
        return earlier[:-1]


@dataclass(frozen=True)
class Pool:
    """A dataclass of lists of differing lengths, which the rows of a table name by number."""

    layout: Ragged

    @classmethod
    def joined(cls, pools: Sequence[Self]) -> Self:
        """The lists of each pool are numbered on from those of the one before."""
        layout = Ragged(np.concatenate([pool.layout.counts for pool in pools]))
        columns = ([vars(pool)[field.name] for pool in pools] for field in fields(cls)[1:])
        return cls(layout, *map(np.concatenate, columns))

    @classmethod
    def of_parts(cls, pools: Sequence[Self], parts: Sequence[Table]) -> tuple[Self, Ints]:
        """The distinct ones joined, and for each row of the parts, where its own then starts."""
        once = {id(pool): pool for pool in pools}
        starts = accumulate((len(pool.layout.counts) for pool in once.values()), initial=0)
        first = dict(zip(once, starts, strict=False))
        firsts = np.repeat([first[id(pool)] for pool in pools], [*map(len, parts)])
        return cls.joined([*once.values()]) if len(once) > 1 else pools[0], firsts


def distinct(columns: Iterable[NDArray[Any]]) -> tuple[Ints, Ints]:
    """Group the rows that agree in every column: one row of each group, and each row's group."""
    columns = list(columns)
    count = len(columns[0])
    if count > 1:
        columns = [column for column in columns if (column != column[0]).any()]
    if count < 2 or not columns:
        return np.zeros(min(count, 1), np.int64), np.zeros(count, np.int64)
    # Sorting a hash brings equal rows together. Neighbours are then compared in full, so a
    # collision can only split a group, and never joins rows that differ.
    key = np.zeros(count, np.uint64)
    for column in columns:
        key = _mixed(key, column)
    order = key.argsort()
    opens = np.zeros(count, np.bool_)
    opens[0] = True
    for column in columns:
        ordered = column[order]
        opens[1:] |= ordered[1:] != ordered[:-1]
    if opens.all():
        return np.arange(count), np.arange(count)
    groups = np.empty(count, np.int64)
    groups[order] = opens.cumsum() - 1
    return order[opens], groups


def distinct_rows(layout: Ragged, *columns: NDArray[Any]) -> tuple[Ints, Ints]:
    """As `distinct`, for the rows of ragged columns."""
    key = layout.positions.astype(np.uint64)
    for column in columns:
        key = _mixed(key, column)
    first, groups = distinct([layout.counts, layout.sum(key >> np.uint64(32))])
    twins = layout.starts[first[groups]][layout.owners] + layout.positions
    collides = layout.any(np.any([column != column[twins] for column in columns], axis=0))
    return distinct([groups, collides * np.arange(1, len(groups) + 1)])


def _mixed(key: NDArray[np.uint64], column: NDArray[Any]) -> NDArray[np.uint64]:
    key = (key ^ column.astype(np.float64).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    return key ^ (key >> np.uint64(29))


def renumber(links: Ints, rows: Ints) -> Ints:
    """For links between rows, those of a subset within it. A link that leaves it turns back."""
    places = np.full(len(links), -1)
    places[rows] = np.arange(len(rows))
    targets = places[links[rows]]
    return np.where(targets < 0, places[rows], targets)


def in_use(links: Ints, count: int) -> tuple[Ints, Ints]:
    """The rows, out of `count`, that some link points to, and the links as places among those."""
    used = np.zeros(count, np.bool_)
    used[links] = True
    return used.nonzero()[0], used.cumsum()[links] - 1


def sum_in_order(rows: Iterable[Floats]) -> Floats:
    """NumPy sums a lone column in another order, which would change a price's last bit."""
    return reduce(np.add, rows)


def exprel(x: Reals) -> Reals:
    """(exp(x) - 1) / x, which a tiny shift makes 1 at zero."""
    x = x + 1e-100
    ratio: Reals = np.expm1(x) / x
    return ratio
