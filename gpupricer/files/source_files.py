"""Source files: YAML that lists an input's tables, and says how to read each."""

import math
import os
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import fields, replace
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl

from gpupricer.cells import abridged, show_date
from gpupricer.column import Column, Kind, squash
from gpupricer.errors import InputError, suggestion
from gpupricer.files import dates, numbers
from gpupricer.files.options import InputOptions, expanded
from gpupricer.files.pinned import Held, PinnedFile
from gpupricer.files.recipes import Recipe
from gpupricer.files.schema.roles import Role
from gpupricer.files.yaml_text import read_yaml

FORMAT_VERSION = 1
"""That of an entry with no `version`."""

_SETTINGS = [field.name for field in fields(InputOptions) if field.name != "unused"]
_KEYS = [
    "path",
    "columns",
    "values",
    "wide",
    "header",
    "words",
    "scale",
    "where",
    "skip",
    "unused",
    "version",
    *_SETTINGS,
]
_TODAY = re.compile(r"\{valuation_date(?::([^}]*))?\}")
_STAMP = Column("as_of", "the day that the table is for", Kind.DATE)


def recipes_of(table: Any, role: Role, options: InputOptions, today: int | None) -> list[Recipe]:
    """Those of a source file, or else one that reads the table as it is."""
    table, pin = (table.table, table.pin) if isinstance(table, Held) else (table, PinnedFile)
    if isinstance(table, str | os.PathLike):
        table = expanded(table)
    plain = Recipe(role=role, table=table, options=options, pin=pin)
    if plain.path is None or not _is_source_file(plain.path):
        return [plain]
    try:
        file = pin(plain.path)
    except OSError as error:
        raise InputError(
            f"Can't read the {role.title} {plain.path}: {error.strerror or error}. Check the path."
        ) from None
    content = read_yaml(file)
    if not content:
        raise InputError(f"{file} lists no sources. It needs a line such as `- path: prices.csv`.")
    recipes = []
    for number, entry in enumerate(content if isinstance(content, list) else [content], 1):
        try:
            recipes.append(replace(_Entry(entry, role, today).recipe(file, options), pin=pin))
        except InputError as error:
            raise InputError(f"{file}, source {number}: {error}") from None
    return recipes


def names_the_day(recipes: Iterable[Recipe]) -> bool:
    """Whether what they read depends on the valuation date."""
    return any(_TODAY.search(str(recipe.entry)) for recipe in recipes)


def _is_source_file(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


class _Entry:
    """One source, checked key by key."""

    def __init__(self, entry: Any, role: Role, today: int | None) -> None:
        if not isinstance(entry, dict) or entry.get("path") is None:
            raise InputError("it has no path. Start it with a line such as `- path: prices.csv`.")
        if entry.get("version", str(FORMAT_VERSION)) != str(FORMAT_VERSION):
            raise InputError(
                f"its version is {entry['version']}, and this gpupricer reads {FORMAT_VERSION}. "
                "Install a later one."
            )
        for key in (key for key in entry if key not in _KEYS):
            raise InputError(
                f"there is no key {key}.{suggestion(key, _KEYS)} The keys are {', '.join(_KEYS)}."
            )
        self._entry, self._role, self._today = entry, role, today
        self._known = {_STAMP.name: _STAMP, **role.asides, **role.columns}

    def recipe(self, source_file: PinnedFile, options: InputOptions) -> Recipe:
        entry = self._entry
        path = source_file.path.parent / expanded(self._text("path", entry["path"]))
        if _is_source_file(path):
            raise InputError(f"its path, {path}, is a source file. It must be a table.")
        recipe = Recipe(
            role=self._role,
            table=path,
            options=self._options(options),
            source_file=source_file,
            entry=entry,
            columns={name: self._text("columns", text) for name, text in self._ours("columns")},
            values={name: self._value(name, text) for name, text in self._ours("values")},
            wide=self._wide(),
            header=self._texts("header", entry.get("header"), empty=True),
            words={name: self._words(name, words) for name, words in self._ours("words")},
            scale={name: self._scale(name, text) for name, text in self._ours("scale")},
            where={
                header: self._texts("where", wanted if wanted is not None else [None], empty=True)
                for header, wanted in self._mapping("where").items()
            },
            skip=self._texts("skip", entry.get("skip")),
            unused=self._texts("unused", entry.get("unused")),
        )
        self._refuse_conflicts(recipe)
        return recipe

    def _wide(self) -> dict[tuple[str, int], str]:
        """A history may give an underlying a list of headers: its nearby contracts, in order."""
        found: dict[tuple[str, int], str] = {}
        for name, given in self._mapping("wide").items():
            if isinstance(given, list) and "nearby" in self._role.columns:
                found |= {(name, n): text for n, text in enumerate(self._texts("wide", given), 1)}
            else:
                found[name, 0] = self._text("wide", given)
        return found

    def _refuse_conflicts(self, recipe: Recipe) -> None:
        if recipe.wide and not self._role.wide:
            raise InputError(
                f"wide is for fixings, curves and history, not for the {self._role.title}."
            )
        melted = recipe.role.melted(recipe.wide)
        _refuse_overlap("columns", recipe.columns, "values", recipe.values)
        _refuse_overlap("wide", melted, "columns or values", {**recipe.columns, **recipe.values})
        _refuse_overlap("values", recipe.values, "words or scale", {**recipe.words, **recipe.scale})
        read = [*recipe.columns.values(), *recipe.wide.values()]
        _refuse_overlap("unused", recipe.unused, "columns or wide", read)

    def _options(self, shared: InputOptions) -> InputOptions:
        own: dict[str, Any] = {
            name: None if value is None else self._text(name, value)
            for name, value in self._entry.items()
            if name in _SETTINGS
        }
        if "strict" in own:
            own["strict"] = {"true": True, "false": False}.get(
                str(own["strict"]).lower(), own["strict"]
            )
        return replace(shared, **own)

    def _text(self, key: str, value: Any) -> str:
        """With the valuation date filled in."""
        if not isinstance(value, str) or not value:
            raise InputError(
                f"{key} has {'an empty value' if not value else abridged(value)} where it needs a "
                "text. Put quotation marks round a text with braces or commas."
            )
        if not _TODAY.search(value):
            return value
        if self._today is None:
            raise InputError(f"{key} is {value!r}, so the run needs a valuation_date.")
        today = date.fromisoformat(show_date(self._today))
        return _TODAY.sub(lambda match: format(today, match[1] or ""), value)

    def _texts(self, key: str, value: Any, *, empty: bool = False) -> tuple[str, ...]:
        items = value if isinstance(value, list) else [] if value is None else [value]
        return tuple("" if empty and not item else self._text(key, item) for item in items)

    def _mapping(self, key: str) -> dict[str, Any]:
        value = self._entry.get(key) or {}
        if not isinstance(value, dict):
            raise InputError(
                f"{key} is {abridged(repr(value))}; it must be a mapping, such as {{name: value}}."
            )
        return value

    def _ours(self, key: str) -> Iterator[tuple[str, Any]]:
        """The items of a mapping that is keyed by our columns."""
        names = {squash(name): name for name in self._known}
        for name, value in self._mapping(key).items():
            if squash(name) not in names:
                swapped = isinstance(value, str) and squash(value) in names
                raise InputError(
                    f"{key} has {name!r}, which is not a column of the {self._role.title}."
                    + (" Our name goes first." if swapped else suggestion(name, self._known))
                )
            yield names[squash(name)], value

    def _value(self, name: str, value: Any, key: str = "values") -> str | float:
        """In a form that does not depend on the file's own way with dates and numbers."""
        column = self._known[name]
        is_list = column.kind in (Kind.NUMBERS, Kind.DATES)
        items = self._texts(key, value) if is_list else (self._text(key, value),)
        if column.kind is Kind.NUMBER:
            return _number(f"{key} has {name}", items[0])
        if column.kind is Kind.DATES:
            items = tuple(re.findall(dates.LIST_ITEM, " ".join(items)))
        if column.kind in (Kind.DATE, Kind.DATES):
            items = tuple(show_date(dates.certain(name, item)) for item in items)
        return " ".join(items)

    def _words(self, name: str, words: Any) -> dict[str, str | None]:
        if not isinstance(words, dict):
            raise InputError(f"words has {name}: {words!r}; it must map their words to ours.")
        ours = {
            theirs: None if word in (None, "") else self._word(name, word)
            for theirs, word in words.items()
        }
        column = self._known[name]
        for word in filter(None, ours.values()):
            if column.kind is Kind.WORD and math.isnan(column.word_number(word)):
                raise InputError(f"words gives {name} {word!r}; it must be {column.allowed()}.")
        return ours

    def _word(self, name: str, word: Any) -> str:
        """It takes a cell's place, so a number must have no mark that the file could misread."""
        value = self._value(name, word, "words")
        if isinstance(value, str):
            return value
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"

    def _scale(self, name: str, value: Any) -> float:
        if self._known[name].kind is not Kind.NUMBER:
            raise InputError(f"scale has {name}, which is not a column of numbers.")
        if not (factor := _number(f"scale has {name}", self._text("scale", value))):
            raise InputError(f"scale has {name} 0, which would lose its values.")
        return factor


def _number(what: str, text: str) -> float:
    number = None if "," in text else numbers.parse(pl.Series([text]), ".")[0]
    if number is None or not math.isfinite(number):
        raise InputError(f"{what} {text!r}; it must be a number, such as 1250.5 or 4%.")
    return float(number)


def _refuse_overlap(key: str, names: Collection[str], other: str, others: Collection[str]) -> None:
    for name in (name for name in names if name in others):
        raise InputError(f"{name} is given by {key}, and also by {other}. Keep one of them.")
