"""Columns of NumPy arrays, and the few batch operations on them that NumPy lacks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property, reduce
from itertools import accumulate, pairwise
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

_HALF, _ODD = np.uint64(32), np.uint64(0x9E3779B97F4A7C15)
"""Of a hash: half of its bits, and Fibonacci's multiplier, which carries each bit upwards."""


field_names: Callable[[Any], list[str]] = cache(lambda kind: [one.name for one in fields(kind)])
"""Of a dataclass."""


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
        own, is_slice = vars(taken), isinstance(rows, slice)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                value = value[rows] if is_slice or value.ndim == 1 else value.take(rows, 0)  # type: ignore[arg-type]
            own[name] = value
        return taken

    def put(self, rows: Index, other: Self) -> None:
        for name, value in self.columns().items():
            value[rows] = getattr(other, name)

    @classmethod
    def fields_of(cls, table: Self) -> dict[str, Any]:
        """This class's own share of a table, which may be of a subclass."""
        return {name: vars(table)[name] for name in field_names(cls)}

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


def filled_with(number: float | Floats, count: int) -> Floats:
    """As `np.full`, in a third of the time for a short array."""
    values = np.empty(count)
    values[:] = number
    return values


def distinct_numbers(numbers: Ints) -> list[int]:
    """In order, of places in a short pool, or NONE. It is far quicker than `np.unique`."""
    return [place - 1 for place in np.bincount(numbers + 1).nonzero()[0].tolist()]


def is_among(values: NDArray[Any], ordered: NDArray[Any]) -> Flags:
    """As `np.isin`, for a list that is in order."""
    if not len(ordered):
        return np.zeros(len(values), np.bool_)
    return np.asarray(ordered.take(ordered.searchsorted(values), mode="clip") == values)


def runs_of(rows: Ints, numbers: Ints) -> list[Ints]:
    """The rows, cut wherever the number beside them changes."""
    cuts = ((numbers[1:] != numbers[:-1]).nonzero()[0] + 1).tolist()
    return [rows[start:end] for start, end in pairwise([0, *cuts, len(rows)]) if start < end]


def take_each(columns: Mapping[str, Floats], rows: Index) -> dict[str, Floats]:
    return {name: values[rows] for name, values in columns.items()}


def stack_each(parts: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class Ragged:
    """How a flat array divides into consecutive rows of differing lengths."""

    def __init__(self, counts: NDArray[Any]) -> None:
        self.counts: Ints = counts.astype(np.int64, copy=False)
        self.ends: Ints = np.add.accumulate(self.counts)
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
        return self._counts_and_none[rows]

    @cached_property
    def _counts_and_none(self) -> Ints:
        return np.concatenate((self.counts, [0]))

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
        columns = ([vars(pool)[name] for pool in pools] for name in field_names(cls)[1:])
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
    """Group the rows that agree in every column: the first of each group, and each row's group."""
    every_column = iter(columns)
    count = len(first := next(every_column))
    columns = [first, *every_column] if count > 1 else []
    columns = [column for column in columns if anywhere(column != column[0])]
    if not columns:
        return np.zeros(min(count, 1), np.int64), np.zeros(count, np.int64)
    key, every = np.zeros(count, np.uint64), np.arange(count)
    for column in columns:
        key = _mixed(key, column)
    leader = _first_alike(key)
    if everywhere(leader == every):
        return every, leader
    # Rows are then compared in full, so a collision never joins rows that differ.
    for column in columns:
        if anywhere(differs := column.take(leader) != column):
            leader[differs] = every[differs]
    return in_use(leader, count)


def _first_alike(keys: NDArray[np.uint64]) -> Ints:
    """The first row with each row's key. Those that lose their slot in a table try another."""
    rows = np.arange(len(keys))
    bits = np.uint64(len(keys).bit_length() + 1)
    slots, table = (
        (keys >> (np.uint64(64) - bits)).view(np.int64),
        np.empty(1 << int(bits), np.int64),
    )
    table[slots[::-1]] = rows[::-1]
    first = table.take(slots)
    if len(lost := (keys.take(first) != keys).nonzero()[0]):
        first[lost] = lost[_first_alike(keys[lost] * _ODD)]
    return first


def distinct_rows(layout: Ragged, *columns: NDArray[Any]) -> tuple[Ints, Ints]:
    """As `distinct`, for the rows of ragged columns."""
    if len(layout.counts) == 1:
        return distinct([layout.counts])
    key = layout.positions.astype(np.uint64) * _ODD
    for column in columns:
        key = _mixed(key, column)
    first, groups = distinct([layout.counts, layout.sum(key >> _HALF)])
    twins = layout.starts[first[groups]][layout.owners] + layout.positions
    collides = layout.any(np.any([column != column[twins] for column in columns], axis=0))
    return distinct([groups, collides * np.arange(1, len(groups) + 1)])


def _mixed(key: NDArray[np.uint64], column: NDArray[Any]) -> NDArray[np.uint64]:
    """It uses up the key."""
    key ^= column.astype(np.float64, copy=False).view(np.uint64)
    key ^= key >> _HALF
    key *= _ODD
    return key


def renumber(links: Ints, rows: Ints) -> Ints:
    """For links between rows, those of a subset within it. A link that leaves it turns back."""
    places = np.full(len(links), -1)
    places[rows] = np.arange(len(rows))
    targets = places[links[rows]]
    return np.where(targets < 0, places[rows], targets)


def in_use(links: Ints, count: int) -> tuple[Ints, Ints]:
    """The rows, out of `count`, that some link points to, and the links as places among those."""
    places = np.zeros(count, np.int64)
    places[links] = 1
    (used,) = places.nonzero()
    if len(used) == count:
        return used, links
    places[used] = np.arange(len(used))
    return used, places.take(links)


def sum_in_order(rows: Iterable[Floats]) -> Floats:
    """NumPy sums a lone column in another order, which would change a price's last bit."""
    return reduce(np.add, rows)


def exprel(x: Reals) -> Reals:
    """(exp(x) - 1) / x, which a tiny shift makes 1 at zero."""
    x = x + 1e-100
    ratio: Reals = np.expm1(x) / x
    return ratio
