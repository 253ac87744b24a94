"""One table of an input: a file, a sheet or a table in memory, read as its recipe says."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from gpupricer.book.columns import BROKER_COLUMNS, Name
from gpupricer.column import Kind
from gpupricer.errors import InputError
from gpupricer.files import numbers, stored
from gpupricer.files.blocks import LINE, PRIVATE, Blocks
from gpupricer.files.formats import typed
from gpupricer.files.formats.delimited import read_delimited
from gpupricer.files.formats.sheets import read_workbook
from gpupricer.files.formats.workbooks import OLD_FORMAT
from gpupricer.files.options import InputOptions
from gpupricer.files.parsing import Dialect, as_text, is_spelt_exactly
from gpupricer.files.pinned import PinnedFile
from gpupricer.files.plain import in_plain_dialect
from gpupricer.files.recipes import Mendable, Recipe, advising
from gpupricer.files.reshaping import Reshaping
from gpupricer.files.schema import roles
from gpupricer.files.schema.asides import Aside, asides_among
from gpupricer.files.schema.header_errors import Found
from gpupricer.files.schema.headers import Naming
from gpupricer.files.schema.likeness import says_otherwise
from gpupricer.files.schema.survey import Survey
from gpupricer.files.schema.unread_columns import Topic
from gpupricer.files.stamps import is_stamp, stamp_days
from gpupricer.notices import listed, printable, warn


@dataclass(frozen=True)
class Context:
    """What the run knows by the time that it reads a table."""

    today: int | None
    known: Collection[str]
    """The underlyings, or for a list of holidays the calendars."""
    supplied: Collection[str]
    """The families of figures that inputs of a higher rank give."""
    idle: Collection[str] = ()
    """Our columns that this run does not read."""


class Part:
    """It is read once here, in bounded memory where the format allows, and again by `frames`."""

    def __init__(self, recipe: Recipe, context: Context, number: int) -> None:
        self.recipe, self.path, self._context = recipe, recipe.path, context
        self.where = printable(str(self.path or f"The {recipe.role.title}"))
        try:
            with advising(recipe):
                self.file = recipe.pin(self.path) if self.path else None
                self._open(Naming(recipe, context.known))
                survey = self._survey_under_settings()
                self._judge(survey, number)
                self.dialect = survey.conclude()
                for aside in self._asides:
                    aside.settle(survey, self.dialect)
        except OSError as error:
            listed_in = f", which {recipe.source_file} lists" if recipe.source_file else ""
            raise InputError(
                f"Can't read the {recipe.role.title} {self.where}{listed_in}: "
                f"{error.strerror or error}. Check the path."
            ) from None
        self.rows, self.numeric = survey.rows, survey.numeric
        self.labels, self.id_hashes = survey.labels, survey.id_hashes
        self.complete = self.filled - survey.gapped
        """The columns with no empty cell."""
        self.only_on_other_days = [
            name for name in self._reshaping.of_other_days if name not in self.labels["underlying"]
        ]
        """The underlyings that `where` left with no rows, by choosing a day."""
        self._order_is_shown = survey.shows_order()
        for name in self.labels.keys() & recipe.values.keys():
            self.labels[name] = {Name(str(recipe.values[name])): None}

    def _open(self, naming: Naming) -> None:
        self.blocks = (
            _read_file(self.file, naming)
            if self.file
            else typed.read_table(self.recipe.table, naming, self.where)
        )
        self.where += f" (sheet {self.blocks.sheet})" if self.blocks.sheet else ""
        self._reshaping = Reshaping(self.recipe, self.blocks.layout, self.where)
        names = [*self.blocks.layout.unread, *self.recipe.values]
        self._aside_columns = asides_among(names, self.recipe.role.asides)
        self._asides = [
            Aside(name, column)
            for name, column in self._aside_columns.items()
            if column.name not in self._context.idle
        ]

    def _survey_under_settings(self) -> Survey:
        """Those of the whole run that the table's own cells contradict are set aside."""
        survey = self._survey(self.recipe.options)
        for setting, evidence in survey.against_settings().items():
            if not self.recipe.insists_on(setting):
                warn(
                    f"input.{setting} does not fit {self.where}, where {evidence}, so "
                    "that file is read as its own cells show. A source file can give the setting "
                    "to one file alone."
                )
                unset: dict[str, Any] = {setting: None}
                survey = self._survey(replace(survey.options, **unset))
        return survey

    def _survey(self, options: InputOptions) -> Survey:
        idle = [*self._context.idle, *stored.outputs_among(self.blocks.layout.names)]
        role, today = self.recipe.role, self._context.today
        survey = Survey(self.blocks, role, options, self.where, idle, today)
        self._only_block: pl.DataFrame | None = None
        for block in self._reshaped_blocks():
            self._only_block = None if survey.rows else block
            survey.add(block)
            for aside in (aside for aside in self._asides if aside.name in block.columns):
                aside.add(block[aside.name])
        self._no_rows = block.clear()
        return survey

    def _judge(self, survey: Survey, number: int) -> None:
        recipe, layout = self.recipe, self.blocks.layout
        self.names = [*(name for name in self._no_rows.columns if name != LINE), *recipe.values]
        self.filled = survey.filled | recipe.values.keys()
        self.unread_columns = {
            f"{PRIVATE}unread {number} {place}": unread
            for place, unread in enumerate(survey.unread_columns())
        }
        """By the name of the column that repeats each in `frames`."""
        self.stamp = self._find_stamp()
        self.unknown = {
            layout.headers[name]: sample
            for name, sample in survey.samples.items()
            if name not in (self.stamp, *self._aside_columns)
            and (sample or not re.fullmatch(r"column_\d+", name))
        }
        """A sample of each column that plays no part, by its header. A blank margin is none."""
        self.found = Found(
            recipe,
            self.where,
            list(layout.headers.values()),
            [name for name in self.names if name in recipe.role.columns],
            self.filled & recipe.role.columns.keys(),
            self.unknown,
            self._context.known,
        )
        understood = (one for one in self.unread_columns.values() if one.understood)
        sides = [one.header for one in understood if one.topic is Topic.SIDE]
        self.found.check(survey.rows > 0, self._context.supplied, sides)
        scaled = recipe.scale.keys() - {column.name for column in self._aside_columns.values()}
        for name in (recipe.words.keys() | scaled) - set(self.names):
            raise InputError(
                f"{recipe.source_file} has words or a scale for {name}, but {self.where} has "
                "no such column. Map it with `columns`."
            )
        self._warn_of_absolute_shift()
        self._require_one_scale()

    def _require_one_scale(self) -> None:
        """A risk reversal of 0.3 points beside a scaled `atm` would pass for 30."""
        scale, given = self.recipe.scale, [name for name in BROKER_COLUMNS if name in self.filled]
        if self.recipe.role is not roles.QUOTES or "atm" not in given:
            return
        scaled = [name for name in given if name in scale]
        if scaled and (others := [name for name in given if name not in scale]):
            raise Mendable(
                f"{self.recipe.source_file} has a scale for {listed(scaled)}, but none for "
                f"{listed(others)}. Give each its own, which is 1 if it needs none.",
                {"scale": dict.fromkeys(others, scale[scaled[0]])},
            )

    def _warn_of_absolute_shift(self) -> None:
        """Read as a relative one, a move of one dollar would double the price."""
        recipe, name = self.recipe, "spot_shift"
        header = recipe.columns.get(name)
        if (
            header
            and name not in recipe.scale
            and says_otherwise(recipe.role.columns[name], header)
        ):
            warn(
                f"{recipe.source_file} maps {name} to {header!r}, which looks like a move in the "
                "units of the price, but is read as a relative one: 1 is 100%. If it is relative, "
                f"say `scale: {{{name}: 1}}`, and if not, map it to price_shift."
            )

    def _find_stamp(self) -> str | None:
        if "as_of" in self.recipe.values or "as_of" in self.blocks.layout.read:
            return "as_of"
        of_market = self.recipe.role.perishable
        stamps = (name for name in self.blocks.layout.unread if is_stamp(name, of_market=of_market))
        return None if self._context.today is None else next(stamps, None)

    def warn_of_rows(self) -> None:
        if lines := sorted(self._reshaping.totals):
            warn(
                f"{self.where} has totals, which are left out: {self.blocks.place} "
                f"{listed(map(str, lines), 10)}."
            )
        if self.rows:
            self._reshaping.warn_of_unmatched()
        else:
            warn(f"{self.where} has no rows{self.recipe.choice()}.")

    def schema(self) -> pl.Schema:
        """That of `frames`."""
        return self._finished(self._no_rows).schema

    def frames(self) -> Iterator[pl.DataFrame]:
        """At least one. Those of a source file are in the plain dialect."""
        with advising(self.recipe):
            blocks = self._reshaped_blocks() if self._only_block is None else [self._only_block]
            yield from map(self._finished, blocks)
        if self.file and self.file.has_changed():
            raise self.file.change()

    def _reshaped_blocks(self) -> Iterator[pl.DataFrame]:
        """With padding taken off, empty text as null, and without a text file's empty rows."""
        all_text, read = self.blocks.all_text, self.blocks.layout.read
        for block in self.blocks.read():
            for place, (name, dtype) in enumerate(block.schema.items()):
                column = read.get(name)
                if all_text or (column and (column.kind is Kind.TEXT or not dtype.is_numeric())):
                    block = block.clone().replace_column(place, self._tidy(block[name]))
            if all_text:
                block = block.filter(pl.any_horizontal(pl.exclude(LINE).is_not_null()))
            yield self._reshaping.apply(block)

    def _tidy(self, cells: pl.Series) -> pl.Series:
        column = self.blocks.layout.read.get(cells.name)
        if cells.dtype in (pl.Categorical, pl.Enum) or (
            column and column.kind is Kind.TEXT and cells.dtype.is_numeric()
        ):
            cells = as_text(cells)
        if cells.dtype != pl.String or (column and is_spelt_exactly(cells, column)):
            return cells
        if not self.blocks.all_text and cells.name != "trade_id":
            cells = cells.str.strip_chars()
        empty = cells == ""
        return cells.set(empty.fill_null(False), None) if empty.any() else cells

    def _finished(self, frame: pl.DataFrame) -> pl.DataFrame:
        recipe, dialect, today = self.recipe, self.dialect, self._context.today
        columns = recipe.role.columns
        if recipe.source_file:
            frame = in_plain_dialect(frame, columns, dialect, recipe.scale)
            frame = frame.with_columns(pl.lit(v).alias(name) for name, v in recipe.values.items())
        decimal = Dialect().decimal if recipe.source_file else dialect.decimal
        added = [numbers.parse(frame[name], decimal) for name in self.numeric if name in columns]
        added += [as_text(frame[one.name]).alias(name) for name, one in self.unread_columns.items()]
        added += [aside.copy(frame[aside.name], recipe.scale) for aside in self._asides]
        if self.stamp and today is not None:
            settled = self._order_is_shown or self.stamp in columns
            added.append(stamp_days(frame[self.stamp], dialect, today, settled=settled))
        return frame.with_columns(added) if added else frame


def _read_file(file: PinnedFile, naming: Naming) -> Blocks:
    """By what the file starts with, since a name can be wrong."""
    with file.open() as raw:
        start = raw.read(8)
    suffix = file.path.suffix.lower()
    if not start:
        raise InputError(f"{file} is empty. It needs a header row that names its columns.")
    if start.startswith(b"PAR1") or suffix == ".parquet":
        return typed.read_parquet(file, naming)
    if start.startswith((b"PK\x03\x04", OLD_FORMAT)) or suffix == ".xlsx":
        return read_workbook(file, naming)
    if start.startswith(b"\x1f\x8b"):
        raise InputError(f"{file} is compressed. Unpack it first.")
    if start.startswith(b"{") or suffix in (".jsonl", ".ndjson", ".json"):
        return typed.read_json_lines(file, naming)
    return read_delimited(file, naming)
