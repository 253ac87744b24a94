"""A block of a file's rows as a plain table: one row a record, in our words."""

from collections.abc import Mapping

import polars as pl

from gpupricer.book.columns import Name
from gpupricer.cells import abridged
from gpupricer.column import Kind
from gpupricer.files import dates
from gpupricer.files.blocks import LINE, Layout
from gpupricer.files.parsing import as_text
from gpupricer.files.recipes import Mendable, Recipe
from gpupricer.notices import listed, warn

_TOTAL = (
    r"(?i)^\W*((grand|sub)\W?)?(totals?|totale|totaal|sum|summe|gesamt|合計|合计|итого)\b"
    r"|\b(sub)?totals?\W*$"
)

_UNPUBLISHED = r"(?i)^(#N/?A\b.*|N/?A|N\.A\.|ND|NaN|null|none|\.|-+|[\u2013\u2014])$"
"""How vendors mark a day without a price: FRED with a dot, and Bloomberg with "#N/A N/A"."""

_MOST_SHOWN = 10
"""Of the cells that `where` left out, in a warning."""


def is_total(label: pl.Expr) -> pl.Expr:
    return label.str.contains(_TOTAL).fill_null(False)


def is_note(text: pl.Expr, skip: tuple[str, ...]) -> pl.Expr:
    starts = (text.str.starts_with(start) for start in skip)
    return pl.any_horizontal(False, *starts).fill_null(False)


class Reshaping:
    def __init__(self, recipe: Recipe, layout: Layout, where: str) -> None:
        self._recipe, self._layout, self._where = recipe, layout, where
        self.totals: set[int] = set()
        """The lines that were left out as rows of totals."""
        self.of_other_days: dict[str, None] = {}
        """The underlyings of the rows that `where` left out for their day alone."""
        self._unmatched = {name: [*filter(None, some)] for name, some in layout.where.items()}
        self._passed_over: dict[str, dict[str, None]] = {name: {} for name in layout.where}
        """For each column of `where`: the values that no row has had, and some that it lacks."""

    def warn_of_unmatched(self) -> None:
        """A value that is misspelt would lose its rows in silence."""
        for name, values in self._unmatched.items():
            if values:
                header = self._layout.headers.get(name, name)
                others = [repr(abridged(text)) for text in self._passed_over[name]]
                warn(
                    f"{self._where} has no rows where {header} is {' or '.join(map(repr, values))}."
                    + f" Those that are left out have, for example, {listed(others)}."
                    * bool(others)
                )

    def apply(self, block: pl.DataFrame) -> pl.DataFrame:
        recipe, layout = self._recipe, self._layout
        if recipe.skip:
            block = block.filter(~_texts(block).select(is_note(_label(), recipe.skip)).to_series())
        if layout.where:
            block = self._chosen(block)
        return self._plain(self._without_totals(block))

    def _chosen(self, block: pl.DataFrame) -> pl.DataFrame:
        layout = self._layout
        chosen = on_the_day = pl.repeat(True, len(block), eager=True)
        for name, wanted in layout.where.items():
            matches = self._matches(name, block[layout.copies.get(name, name)])
            if _days_in(wanted):
                on_the_day = on_the_day & matches
            else:
                chosen = chosen & matches
        others = self._plain(block.filter(chosen & ~on_the_day))
        if "underlying" in others.columns:
            names = as_text(others["underlying"]).drop_nulls().unique(maintain_order=True)
            self.of_other_days |= dict.fromkeys(map(Name, names))
        return block.filter(chosen & on_the_day)

    def _plain(self, block: pl.DataFrame) -> pl.DataFrame:
        recipe, layout = self._recipe, self._layout
        if layout.copies:
            block = block.with_columns(**layout.copies)
        if layout.wide:
            block = _melted(block, layout.wide, str(recipe.role.wide))
        for name in recipe.words.keys() & set(block.columns):
            block = block.with_columns(_in_our_words(block[name], recipe.words[name]))
        if (price := recipe.role.wide) in ("price", "spot") and price in block.columns:
            block = block.with_columns(_published(block[price]))
        return block

    def _matches(self, name: str, cells: pl.Series) -> pl.Series:
        """As text in any case, or as dates in any spelling."""
        wanted, passed_over = self._layout.where[name], self._passed_over[name]
        texts, date_format = as_text(cells).fill_null(""), self._recipe.options.date_format
        words, days = set(map(Name, wanted)), _days_in(wanted)
        matching: list[str] = []
        found_days: set[int | None] = set()
        for text in texts.unique(maintain_order=True):
            readings = set(dates.readings(text, date_format) if days else ()) - {None}
            if len(readings) > 1:
                raise Mendable(
                    f"{self._where} has {self._layout.headers[cells.name]} {text!r}, and `where` "
                    "must know whether days or months come first. Give a date_format.",
                    {"date_format": _order_shown(texts)},
                    {"date_format": "check the order of day and month"},
                )
            if readings & days or Name(text) in words:
                matching.append(text)
                found_days |= readings
            elif len(passed_over) < _MOST_SHOWN:
                passed_over[text] = None
        found_words = set(map(Name, matching))
        self._unmatched[name] = [
            word
            for word in self._unmatched[name]
            if Name(word) not in found_words and not _days_in((word,)) & found_days
        ]
        return texts.is_in(matching)

    def _without_totals(self, block: pl.DataFrame) -> pl.DataFrame:
        """A row of totals starts with such a word, and has none of a record's words or dates."""
        read = self._layout.read
        marks = [name for name in read if read[name].kind in (Kind.WORD, Kind.DATE)]
        key = next((name for name in ("option_type", "expiry_date", "date") if name in marks), None)
        if key is None:
            return block
        # The word stands in the key's own column if that comes first.
        in_key = block.columns[0] == key and block[key].dtype == pl.String
        if not in_key and not block[key].has_nulls():
            return block
        unmarked = pl.col(key).is_null() | (is_total(pl.col(key)) if in_key else False)
        lines = _texts(block.filter(unmarked)).filter(
            is_total(_label()), *(pl.col(name).is_null() | is_total(pl.col(name)) for name in marks)
        )[LINE]
        self.totals.update(lines)
        return block.filter(~pl.col(LINE).is_in(lines.to_list())) if len(lines) else block


def _days_in(wanted: tuple[str, ...]) -> set[int | None]:
    return {dates.in_format(word, "%Y-%m-%d") for word in wanted} - {None}


def _texts(block: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame([cells if cells.name == LINE else as_text(cells) for cells in block])


def _label() -> pl.Expr:
    """A row's first filled cell."""
    return pl.coalesce(pl.exclude(LINE))


def _order_shown(texts: pl.Series) -> str:
    month_first = any(
        by_day is None and by_month for by_day, by_month in map(dates.readings, texts.unique())
    )
    return "%m/%d/%Y" if month_first else "%d/%m/%Y"


def _melted(block: pl.DataFrame, wide: Mapping[tuple[str, int], str], name: str) -> pl.DataFrame:
    """A row for each underlying, or nearby contract, and each filled cell of its column."""
    columns = [block[column] for column in wide.values()]
    if all(cells.dtype.is_numeric() or cells.dtype == pl.Null for cells in columns):
        columns = [cells.cast(pl.Float64) for cells in columns]
    else:
        columns = list(map(_as_certain_text, columns))
    others, parts = block.drop(wide.values()), []
    for (underlying, nearby), cells in zip(wide, columns, strict=True):
        own = _published(cells).alias("forward") if nearby else cells.alias(name)
        rank = {"nearby": pl.lit(str(nearby))} if nearby else {}
        parts.append(
            others.with_columns(own, underlying=pl.lit(underlying), **rank).drop_nulls(own.name)
        )
    return pl.concat(parts, how="diagonal")


def _as_certain_text(cells: pl.Series) -> pl.Series:
    """An exponent shows that a point is a decimal one, whatever the text cells beside it use."""
    texts = as_text(cells)
    return texts.str.replace(r"(\.\d+)$", "${1}e0") if cells.dtype.is_numeric() else texts


def _in_our_words(cells: pl.Series, words: Mapping[str, str | None]) -> pl.Series:
    """Their words match in any case. An empty one stands for an empty cell."""
    texts = as_text(cells).fill_null("")
    known = {Name(theirs): ours for theirs, ours in words.items()}
    ours = {text: words.get(text, known.get(Name(text), text)) or None for text in texts.unique()}
    return texts.replace_strict(ours, return_dtype=pl.String)


def _published(prices: pl.Series) -> pl.Series:
    if prices.dtype == pl.String:
        return prices.set(prices.str.contains(_UNPUBLISHED).fill_null(False), None)
    return prices.fill_nan(None) if prices.dtype.is_float() else prices
