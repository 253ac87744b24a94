"""A table's known columns as arrays of numbers, with the rows that are rejected and why.

Every kind of column becomes one array of floats that is NaN where a cell is empty: a date is its
day number, a word its place among the allowed ones, and a text or a list its place in a pool.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpupricer.arrays import NONE, Flags, Floats, Ints, Pool, Ragged, anywhere, filled_with
from gpupricer.column import MOST_FIXINGS, Column, Kind
from gpupricer.memo import Memo, Same
from gpupricer.notes import Describe as Describe
from gpupricer.notes import Note, Pooled, described, joined
from gpupricer.notices import enumerated

_Found = TypeVar("_Found")

LABELLED = "labelled "
"""Before a column's name: those of its numbers that were typed as labels."""


@dataclass(frozen=True)
class Lists(Pool):
    items: Floats


NO_LISTS = Lists(Ragged(np.zeros(0)), np.zeros(0))


@dataclass(frozen=True)
class Unreadable:
    """The cells of a column that are filled but not allowed."""

    rows: Flags
    template: str
    value: Describe

    def take(self, rows: Ints) -> "Unreadable":
        return Unreadable(self.rows[rows], self.template, lambda some: self.value(rows[some]))


@lru_cache(maxsize=4096)
def show_date(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


def literal(text: str) -> str:
    """A user's text, made safe to stand in the template of a message."""
    return text.replace("{", "{{").replace("}", "}}")


def abridged(text: object) -> str:
    text = str(text)
    return text if len(text) <= 60 else text[:57] + "..."


_BY_COLUMN = ("values", "labels", "lists", "rank", "unreadable")
_CHANGED_IN_PLACE = (*_BY_COLUMN, "rejected", "inexact", "lacking", "notes", "_messages")


class Cells:
    def __init__(self, columns: Mapping[str, Column], count: int) -> None:
        self.columns, self.count = columns, count
        self.trade: Ints = np.arange(count)
        """Each row's in the table that it was taken from. The periods of a strip have the same."""
        self.values: dict[str, Floats] = {}
        self.labels: dict[str, list[str]] = {}
        self.lists: dict[str, Lists] = {}
        self.rank: dict[str, Any] = {}
        """1 where a cell overrides the table's own, and -1 where it fills an empty one."""
        self.rejected = np.zeros(count, np.bool_)
        self.inexact = np.zeros(count, np.bool_)
        self.lacking = np.zeros(count, np.bool_)
        """The rows that have a fault in data which they do not need."""
        self.unreadable: dict[str, Unreadable] = {}
        self.notes: list[Note] = []
        self._messages: dict[int, str] = {}
        self._told = 0
        """How many of the notes those have."""
        self._excused: Flags | None = None
        self._nothing = filled_with(np.nan, count)

    def __getitem__(self, name: str) -> Floats:
        return self.values.get(name, self._nothing)

    def take(self, rows: Ints) -> "Cells":
        """A copy of these rows, of which nothing has been said yet."""
        taken = Cells(self.columns, len(rows))
        taken.labels, taken.lists = dict(self.labels), dict(self.lists)
        taken.trade, taken.rejected, taken.lacking = rows, self.rejected[rows], self.lacking[rows]
        taken.values = {name: values[rows] for name, values in self.values.items()}
        taken.rank = {name: r[rows] if np.ndim(r) else r for name, r in self.rank.items()}
        taken.unreadable = {name: fault.take(rows) for name, fault in self.unreadable.items()}
        return taken

    def copy(self) -> "Cells":
        """Its columns are shared, since none is changed in place."""
        copied = object.__new__(Cells)
        vars(copied).update(own := vars(self), **{n: own[n].copy() for n in _CHANGED_IN_PLACE})
        return copied

    def unsaid(self) -> "Cells":
        """A copy of which nothing has been said, but that some rows are rejected."""
        copied = self.copy()
        copied.inexact[:] = copied.lacking[:] = False
        copied.notes, copied._messages, copied._told = [], {}, 0
        return copied

    def only(self, names: Collection[str]) -> "Cells":
        """As `unsaid`, with these columns alone."""
        kept = self.unsaid()
        for part in _BY_COLUMN:
            vars(kept)[part] = {n: own for n, own in vars(self)[part].items() if n in names}
        return kept

    def with_columns_of(self, other: "Cells", names: Collection[str]) -> "Cells":
        """A copy that has these as another table of the same rows has them, or lacks them."""
        mixed = self.copy()
        for part in _BY_COLUMN:
            kept = {n: own for n, own in vars(self)[part].items() if n not in names}
            vars(mixed)[part] = kept | {
                n: own for n, own in vars(other)[part].items() if n in names
            }
        return mixed

    def add(self, other: "Cells") -> None:
        """The columns of another table of the same rows, and all that it says of them."""
        for part in _BY_COLUMN:
            vars(self)[part].update(vars(other)[part])
        self.rejected |= other.rejected
        self.inexact |= other.inexact
        self.lacking |= other.lacking
        self.notes += other.notes

    def recall(
        self,
        memo: Memo,
        step: str,
        names: Collection[str],
        key: object,
        act: Callable[["Cells"], _Found],
    ) -> _Found:
        """`act` sees only these columns, so one outcome serves whatever the others hold.

        What it fills in or says comes back. The key must hold all else that it depends on.
        """
        seen = self.only(names)
        if not memo.is_forgetful:
            columns = [{n: Same(own) for n, own in vars(seen)[part].items()} for part in _BY_COLUMN]
            key = key, columns, self.rejected.tobytes()
        found, seen = memo.recall(step, key, lambda: (act(seen), seen))
        self.add(seen)
        return found

    def part(self, rows: Ints) -> "Cells":
        """These rows as a table of their own, with the messages of those that are rejected."""
        taken = self.take(rows)
        taken.trade = np.arange(len(rows))
        if len(bad := taken.rejected.nonzero()[0]):
            texts = Pooled.of([self.messages[row] for row in rows[bad].tolist()])
            taken.notes.append(Note("{why}", bad, texts, is_warning=False))
        return taken

    def drop_unused_labels(self) -> None:
        """Its texts are then numbered as if these rows had been read alone."""
        for name, labels in self.labels.items():
            used = [place for place in dict.fromkeys(self.numbers(name).tolist()) if place != NONE]
            places = {labels[old]: new for new, old in enumerate(used)}
            self.values[name], self.labels[name] = self.by_text(name, places, np.nan), [*places]

    @classmethod
    def stack(cls, parts: Sequence["Cells"]) -> "Cells":
        """The rows of tables of one kind, with all that has been said of them."""
        layout = Ragged(np.array([part.count for part in parts]))
        stacked = cls(parts[0].columns, len(layout.owners))
        for name in dict.fromkeys(name for part in parts for name in part.values):
            stacked.values[name] = np.concatenate([stacked._adopted(part, name) for part in parts])
        for name in {name for part in parts for name in part.rank}:
            ranks = (np.full(part.count, part.rank.get(name, 0)) for part in parts)
            stacked.rank[name] = np.concatenate([*ranks])
        for name in ("rejected", "inexact", "lacking"):
            setattr(stacked, name, np.concatenate([getattr(part, name) for part in parts]))
        for part, start in zip(parts, layout.starts.tolist(), strict=True):
            stacked.notes += (note._replace(rows=note.rows + start) for note in part.notes)

        def unreadable(name: str, template: str) -> Unreadable:
            def value(rows: Ints) -> list[Any]:
                own = zip(layout.owners[rows], layout.positions[rows, None], strict=True)
                return [
                    Pooled.of(parts[at].unreadable[name].value(row)).each()[0] for at, row in own
                ]

            flags = np.concatenate([part.is_unreadable(name) for part in parts])
            return Unreadable(flags, template, value)

        faults = {name: one.template for part in parts for name, one in part.unreadable.items()}
        stacked.unreadable = {name: unreadable(name, text) for name, text in faults.items()}
        return stacked

    def _adopted(self, other: "Cells", name: str) -> Floats:
        """Another table's column, with its texts or its lists added to this one's pool."""
        if name in other.lists:
            if self.lists.setdefault(name, other.lists[name]) is other.lists[name]:
                return other[name]
            return other[name] + self.add_lists(name, other.lists[name])
        if name not in other.labels:
            return other[name]
        if self.labels.setdefault(name, other.labels[name]) == other.labels[name]:
            return other[name]
        known = set(own := self.labels.get(name, []))
        self.labels[name] = [*own, *(label for label in other.labels[name] if label not in known)]
        return other.by_text(name, self.places(name), np.nan)

    def put(self, name: str, rows: Ints, values: Floats) -> None:
        self.values[name] = self[name].copy()
        self.values[name][rows] = values

    def add_lists(self, name: str, added: Lists) -> int:
        """To a column's pool. They are numbered from the place that is returned."""
        old = self.lists.get(name, NO_LISTS)
        self.lists[name] = Lists.joined([old, added])
        return len(old.layout.counts)

    def given(self, name: str) -> Flags:
        values = self.values.get(name)
        return np.zeros(self.count, np.bool_) if values is None else values == values

    def present(self, names: Iterable[str]) -> list[str]:
        """Those of the columns that may have a value."""
        return [name for name in names if name in self.values]

    def is_unreadable(self, name: str) -> Flags:
        fault = self.unreadable.get(name)
        return fault.rows if fault else np.zeros(self.count, np.bool_)

    def filled(self, name: str, default: Floats | float) -> Floats:
        if (values := self.values.get(name)) is None:
            return filled_with(default, self.count)
        filled = values.copy()
        np.copyto(filled, default, where=np.isnan(values))
        return filled

    def is_word(self, name: str, word: str) -> Flags:
        if (values := self.values.get(name)) is None:
            return np.zeros(self.count, np.bool_)
        flags: Flags = values == float(self.columns[name].words.index(word))
        return flags

    def numbers(self, name: str) -> Ints:
        """A text or list column as places in its pool, with -1 for an empty cell."""
        return np.fmax(self[name], -1.0).astype(np.int64)

    def places(self, name: str) -> dict[str, int]:
        """Of a column's texts in its pool."""
        return {label: place for place, label in enumerate(self.labels.get(name, ()))}

    def by_text(self, name: str, known: Mapping[str, Any], otherwise: Any) -> NDArray[Any]:
        """For each row, what is known of its text in this column."""
        found = (known.get(text, otherwise) for text in self.labels.get(name, ()))
        return np.array([*found, otherwise])[self.numbers(name)]

    def texts(self, name: str, rows: Ints, if_empty: str = "") -> list[str]:
        labels = [*self.labels.get(name, ()), if_empty]
        return [labels[place] for place in self.numbers(name)[rows].tolist()]

    def spread(self, rows: Ints, values: Any = True, elsewhere: Any = False) -> NDArray[Any]:
        """A column that has these values in these rows. By default it flags them."""
        column = np.full(self.count, elsewhere)
        column[rows] = values
        return column

    def lengths(self, name: str) -> Ints:
        return self.lists.get(name, NO_LISTS).layout.lengths(self.numbers(name))

    def items(self, name: str, rows: Ints) -> Lists:
        """The lists of these rows. An empty cell has no items."""
        pool = self.lists.get(name, NO_LISTS)
        layout, items = Ragged(np.append(pool.layout.counts, 0)).select(self.numbers(name)[rows])
        return Lists(layout, pool.items[items])

    def set(self, name: str, values: Floats, given: Flags, show: Describe) -> None:
        """Take a column of numbers, dates or words. A `given` cell that is NaN was unreadable."""
        column = self.columns[name]
        wrong = given & ~column.admits(values)
        if anywhere(wrong):
            template = f"{name} is {{value}}; it must be {column.allowed()}.{column.hint}"
            self.unreadable[name] = Unreadable(wrong, template, show)
            values = np.where(wrong, np.nan, values)
        self.values[name] = values

    def set_lists(self, name: str, places: Floats, pool: Lists, show_item: Describe) -> None:
        """Take a column of lists. An item that is NaN could not be read."""
        column, layout = self.columns[name], pool.layout
        self.lists[name], self.values[name] = pool, places
        lengths, place = self.lengths(name), self.numbers(name)
        wrong = ~column.admits(pool.items)
        first = layout.first(wrong)
        if anywhere(wrong):
            self.unreadable[name] = Unreadable(
                first[place] >= 0,
                f"{name} has {{value}}; each item must be {column.allowed()}.",
                lambda rows: show_item(first[place[rows]]),
            )
        self.reject(
            lengths > MOST_FIXINGS,
            f"{name} has {{length}} items; the limit is {MOST_FIXINGS:,}.",
            length=lambda rows: lengths[rows].tolist(),
        )
        self.values[name] = np.where((first[place] >= 0) | (lengths == 0), np.nan, places)

    def fill_from(self, other: "Cells", name: str, rows: Ints, wanted: Flags) -> None:
        """Give each `wanted` empty cell the value in that row of another table."""
        values = self._adopted(other, name)[rows]
        if name in self.values:
            wanted = wanted & np.isnan(self[name])
        self.values[name] = np.where(wanted, values, self[name])
        self.rank[name] = np.where(wanted, -1, self.rank.get(name, 0))

    def reject(
        self, wrong: Flags, template: str, *, again: bool = False, **pieces: Describe
    ) -> None:
        """Reject these rows. The template's fields are columns, or `pieces`.

        A row that is rejected already is left alone, since its later faults may be mere echoes,
        unless this one is to be told `again`.
        """
        if anywhere(wrong):
            if self._excused is not None:
                self.lacking |= wrong & self._excused
                wrong = wrong & ~self._excused
            self.note(wrong if again else wrong & ~self.rejected, template, **pieces)
            self.rejected |= wrong

    def reject_unreadable(self, names: Iterable[str], among: Flags | bool = True) -> None:
        for fault in filter(None, map(self.unreadable.get, names if self.unreadable else ())):
            self.reject(fault.rows & among, fault.template, again=True, value=fault.value)

    @contextmanager
    def excusing(self, rows: Flags) -> Iterator[None]:
        """These rows do not need what the block checks. A fault marks them as `lacking` instead."""
        outer, self._excused = self._excused, rows
        try:
            yield
        finally:
            self._excused = outer

    def warn(self, concerned: Flags, template: str, **pieces: Describe) -> None:
        """Add to the messages of these rows, and to the run's warnings."""
        self._say(concerned, template, pieces, is_warning=True)

    def mark_inexact(self, concerned: Flags, template: str, **pieces: Describe) -> None:
        """Mark these rows as inexact, and say why."""
        self.inexact |= concerned
        self.note(concerned, template, **pieces)

    def note(self, concerned: Flags, template: str, **pieces: Describe) -> None:
        """Add to the messages of these rows."""
        self._say(concerned, template, pieces, is_warning=False)

    def _say(
        self, concerned: Flags, template: str, pieces: Mapping[str, Describe], *, is_warning: bool
    ) -> None:
        if not len(rows := concerned.nonzero()[0]):
            return

        def piece(name: str) -> Pooled:
            return Pooled.of(pieces[name](rows)) if name in pieces else self._shown(name, rows)

        self.notes.append(Note.filled_in(template, rows, piece, is_warning))

    @property
    def messages(self) -> Mapping[int, str]:
        """Of the rows that have any."""
        known = self._messages
        for note in self.notes[self._told :]:
            for row, text in zip(note.rows.tolist(), note.texts.each(), strict=True):
                known[row] = f"{known[row]} {text}" if row in known else text
        self._told = len(self.notes)
        return known

    def all_messages(self) -> Pooled:
        return joined(self.notes, self.count)

    @property
    def warnings(self) -> list[Note]:
        return [note for note in self.notes if note.is_warning]

    def show(self, name: str, rows: Ints) -> list[str]:
        """These cells as a message gives them."""
        return self._shown(name, rows).each()

    def _shown(self, name: str, rows: Ints) -> Pooled:
        column = self.columns[name]
        one = show_date if column.kind in (Kind.DATE, Kind.DATES) else "{:.12g}".format

        def cell(value: float) -> str:
            if value != value:
                return "empty"
            if name in self.lists:
                pool = self.lists[name]
                items = pool.items[pool.layout.starts[int(value)] : pool.layout.ends[int(value)]]
                return repr(abridged(" ".join(map(one, items[:30]))))
            if name in self.labels:
                return repr(abridged(self.labels[name][int(value)]))
            return column.words[int(value)] if column.words else one(value)

        return described(self[name][rows], cell)


@dataclass(frozen=True)
class Rows:
    """Some rows of a table, in order. It speaks as `Cells` does, but only of those not rejected.

    Its flags, and the rows for which it asks the pieces of a message, count among its own.
    """

    cells: Cells
    rows: Ints

    def note(self, flags: Flags, template: str, **pieces: Describe) -> None:
        self._say(self.cells.note, flags, template, pieces)

    def warn(self, flags: Flags, template: str, **pieces: Describe) -> None:
        self._say(self.cells.warn, flags, template, pieces)

    def mark_inexact(self, flags: Flags, template: str, **pieces: Describe) -> None:
        self._say(self.cells.mark_inexact, flags, template, pieces)

    def reject(self, flags: Flags, template: str, **pieces: Describe) -> None:
        self._say(self.cells.reject, flags, template, pieces)

    def _say(
        self, say: Callable[..., None], flags: Flags, template: str, pieces: dict[str, Describe]
    ) -> None:
        def by_place(piece: Describe) -> Describe:
            return lambda rows: piece(self.rows.searchsorted(rows))

        if anywhere(flags):
            concerned = self.cells.spread(self.rows, flags) & ~self.cells.rejected
            say(concerned, template, **{name: by_place(one) for name, one in pieces.items()})


@dataclass(frozen=True)
class Places:
    """Where each row of a table came from."""

    files: list[tuple[str, str]]
    """Each part's name, and what its lines are called."""
    part: Ints
    line: Ints

    @classmethod
    def stack(cls, parts: Sequence["Places"]) -> "Places":
        first = np.cumsum([0, *(len(one.files) for one in parts)])
        return cls(
            [file for one in parts for file in one.files],
            np.concatenate([one.part + start for one, start in zip(parts, first, strict=False)]),
            np.concatenate([one.line for one in parts]),
        )

    def take(self, rows: Ints) -> "Places":
        return Places(self.files, self.part[rows], self.line[rows])

    def of(self, *rows: int) -> str:
        lines: dict[tuple[str, str], list[str]] = {}
        for part, line in dict.fromkeys((self.part[row], self.line[row]) for row in rows):
            lines.setdefault(self.files[part], []).append(str(line))
        return " and ".join(
            f"{file}, {noun}{'s' * (len(numbers) > 1)} {enumerated(numbers)}"
            for (file, noun), numbers in lines.items()
        )
