"""Which row is the header, and which of its cells are our columns."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from typing import Any

from gpupricer.book.columns import LATER_NAMES, Name
from gpupricer.column import squash
from gpupricer.errors import InputError, suggestion
from gpupricer.files.blocks import PRIVATE, Layout, as_input, masked
from gpupricer.files.options import MOST_COLUMNS
from gpupricer.files.recipes import Mendable, Recipe
from gpupricer.files.schema import header_suggestions
from gpupricer.files.schema.samples import is_date, is_number
from gpupricer.notices import listed

Rows = Sequence[Sequence[Any]]


def header_key(header: Any) -> str:
    """What identifies a header. A percent sign counts: "Rate (%)" has other units."""
    return "" if header is None else squash(str(header).replace("%", "percent"))


def _counts(rows: Rows, names: Iterable[str]) -> list[int]:
    keys = set(map(header_key, names)) - {""}
    return [len(keys.intersection(map(header_key, row))) for row in rows]


def count_known(rows: Rows, names: Iterable[str]) -> int:
    """The most of these names that any one row has."""
    return max(_counts(rows, names), default=0)


def _texts(row: Sequence[Any]) -> list[str]:
    """Without the empty cells at the end."""
    texts = ["" if cell is None else str(cell).strip() for cell in row]
    while texts and not texts[-1]:
        texts.pop()
    return texts


class Naming:
    """Names a table's columns as its recipe says, and else as their headers do."""

    def __init__(self, recipe: Recipe, known: Collection[str]) -> None:
        """`known` has the run's underlyings, which a wide table may have as headers."""
        self.recipe, self.known = recipe, known
        mapped = [*recipe.columns.values(), *recipe.wide.values(), *recipe.where]
        self._expected = [*recipe.role.columns, *mapped]

    def best_score(self, rows: Rows) -> int:
        return count_known(rows, self._expected)

    def find(self, top: Rows, where: str, place: str) -> tuple[int, Layout]:
        """The header's place among the top rows, or -1 if the recipe gives it, and the layout."""
        if self.recipe.header:
            return -1, self._layout(list(self.recipe.header), where)
        # It is the first of the rows that name the most columns: those above it are a title.
        counts = _counts(top, self._expected)
        index = counts.index(max(counts)) if any(counts) else self._first_whole_row(top, where)
        return index, self._layout(_texts(top[index]), f"{where}, {place} {index + 1},")

    def _first_whole_row(self, top: Rows, where: str) -> int:
        """Where no header is known, the first row that is as wide as most are."""
        rows = [_texts(row) for row in top]
        widths = Counter(len(row) for row in rows if row)
        if not widths:
            raise InputError(f"{where} is empty. It needs a header row that names its columns.")
        width = widths.most_common(1)[0][0]
        index = next(index for index, row in enumerate(rows) if len(row) >= width)
        if not any(is_date([text]) or is_number([text]) for text in rows[index]):
            return index
        role = self.recipe.role
        body = [row for row in rows[index:] if len(row) == width]
        raise Mendable(
            f"{where} has no header row: it starts with {listed(rows[index], 5)}. It needs one "
            f"that names its columns, such as {listed(list(role.columns)[:4])}; a source file can "
            "supply it as `header`.",
            header_suggestions.header_for(self.recipe, list(zip(*body, strict=True)), self.known),
        )

    def layout(self, header: Sequence[Any], where: str) -> Layout:
        """For a format whose columns always have names."""
        if self.recipe.header:
            raise InputError(f"{where} names its own columns. Use `columns`, not `header`.")
        return self._layout(_texts(header), where)

    def _layout(self, texts: list[str], where: str) -> Layout:
        if len(texts) > MOST_COLUMNS:
            raise InputError(f"{where} has {len(texts):,} columns; the limit is {MOST_COLUMNS:,}.")
        recipe, columns = self.recipe, self.recipe.role.columns
        texts = self._with_places(texts)
        by_key = {squash(name): name for name in columns}
        ours = _read_once([by_key.get(header_key(text)) for text in texts], texts)
        _refuse_duplicates([name or text for name, text in zip(ours, texts, strict=True)], where)

        find = partial(_place_of, texts, where)
        mapped = {name: find("columns", header) for name, header in recipe.columns.items()}
        wide = {name: find("wide", header) for name, header in recipe.wide.items()}
        unused = _places_of(recipe.unused, texts)
        if not wide and self._may_be_wide({*mapped, *recipe.values, *filter(None, ours)}):
            places = set(range(len(texts))) - unused - set(mapped.values())
            wide = {(texts[at], 0): at for at in sorted(places) if Name(texts[at]) in self.known}

        # A header of ours gives way to what the recipe says, and its column is then only kept.
        taken = {*mapped, *recipe.values, *recipe.role.melted(wide)}
        names = []
        for place, (name, text) in enumerate(zip(ours, texts, strict=True)):
            aside = (name or text) in taken or (name is not None and place in unused)
            names.append(as_input(name or text, texts) if aside else name or masked(text))
        for name, place in reversed(mapped.items()):
            names[place] = name
        for place in wide.values():
            names[place] = PRIVATE + texts[place]
        read = {name: columns[name] for name in names if name in columns}
        read |= {names[place]: columns[str(recipe.role.wide)] for place in wide.values()}
        unused |= _places_of(recipe.options.unused or (), texts)
        return Layout(
            headers=dict(zip(names, texts, strict=True)),
            read=read,
            copies={name: names[place] for name, place in mapped.items() if names[place] != name},
            wide={name: names[place] for name, place in wide.items()},
            where={
                header if header in mapped else names[find("where", header)]: wanted
                for header, wanted in recipe.where.items()
            },
            silenced=frozenset(names[place] for place in unused) - read.keys(),
        )

    def _with_places(self, texts: list[str]) -> list[str]:
        """A column is called by its place if it has no header, or if the recipe calls it so."""
        called = {*self._expected, *self.recipe.unused} - set(texts)
        return [
            f"column_{place}" if not text or f"column_{place}" in called else text
            for place, text in enumerate(texts, 1)
        ]

    def _may_be_wide(self, present: set[str]) -> bool:
        """A wide table of curves could hold any of their kinds, so only a history is taken so."""
        is_long = bool(present & {"underlying", "price"})
        return self.recipe.role.wide == "price" and "date" in present and not is_long


def _read_once(ours: list[str | None], texts: list[str]) -> list[str | None]:
    """Of two spellings of a later name, the exact one is read, or else the first."""
    read = dict(zip(ours[::-1], texts[::-1], strict=True))
    read |= {text: text for text in texts if text in LATER_NAMES}
    return [
        None if name in LATER_NAMES and text != read[name] else name
        for name, text in zip(ours, texts, strict=True)
    ]


def _places_of(headers: Iterable[str], texts: list[str]) -> set[int]:
    """Each header's place as it is typed, or else in any case, spacing and punctuation."""
    places = set()
    for header in headers:
        key = header_key(header)
        exact = {place for place, text in enumerate(texts) if text == header.strip()}
        places |= exact or {
            place for place, text in enumerate(texts) if header_key(text) == key != ""
        }
    return places


def _place_of(texts: list[str], where: str, key: str, header: str) -> int:
    places = _places_of([header], texts)
    if len(places) != 1:
        raise InputError(
            f"{where} has no column {header!r}, which `{key}` names.{suggestion(header, texts)} "
            f"The columns found are {listed(texts, 50)}."
        )
    return places.pop()


def _refuse_duplicates(names: list[str], where: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            places = " and ".join(
                str(place) for place, other in enumerate(names, 1) if other == name
            )
            raise InputError(
                f"{where} has a duplicate header: {name} heads columns {places}. "
                "Remove or rename one, or call it by its place in a source file, such as "
                f"`unused: [column_{places.split()[-1]}]`."
            )
