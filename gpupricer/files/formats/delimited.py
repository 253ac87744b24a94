"""CSV and TSV, with any separator and any line end."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import TextIO

import polars as pl

from gpupricer.errors import InputError
from gpupricer.files.blocks import LINE, Blocks
from gpupricer.files.formats import other_formats
from gpupricer.files.formats.encodings import find_encoding, next_line, open_text
from gpupricer.files.options import LONGEST_CELL, TITLE_ROWS
from gpupricer.files.pinned import PinnedFile
from gpupricer.files.recipes import Mendable
from gpupricer.files.reshaping import is_note, is_total
from gpupricer.files.schema.headers import Naming

BLOCK = 1 << 20
"""Characters read at a time."""

GUARDED = r"^'('*[-=+@\t\r])"
"""Text that our writer kept a spreadsheet from running, by the apostrophe before it."""

_JOINT = "\uffff\x1f"
"""Unicode reserves the first of these for a program's own use, so that no text has it."""

_SEPARATORS = ",;\t|"

_SAVE_AS = "Save its table as CSV, Excel or Parquet."
_FIXED_WIDTH = (
    f"is fixed-width text, which is read only if no cell is blank or has a space in it. {_SAVE_AS}"
)


def read_delimited(file: PinnedFile, naming: Naming) -> Blocks:
    recipe = naming.recipe
    encoding = find_encoding(file, recipe.options.encoding, insist=recipe.insists_on("encoding"))
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))
    with open_text(file, encoding) as stream:
        top = [
            line[:100_000].replace("\0", "")
            for line in itertools.islice(iter(lambda: next_line(stream, file), ""), TITLE_ROWS)
        ]
    if markup := other_formats.markup_of(top):
        raise InputError(f"{file} is {markup}, which is not read. {_SAVE_AS}")
    separator = _find_separator(top, naming)
    is_lined_up = other_formats.is_lined_up(top, separator)
    rows = [[re.sub(GUARDED, r"\1", cell) for cell in row] for row in _rows(top, separator)]
    try:
        index, layout = naming.find(rows, str(file), "line")
    except (InputError, Mendable):
        if is_lined_up and (separator != " " or other_formats.has_ragged_words(top)):
            raise InputError(f"{file} {_FIXED_WIDTH}") from None
        raise
    names = layout.names

    def read() -> Iterator[pl.DataFrame]:
        with open_text(file, encoding) as stream:
            for _ in range(index + 1):
                stream.readline()
            yield pl.DataFrame(schema={**dict.fromkeys(names, pl.String), LINE: pl.Int64})
            line = index + 2
            while text := stream.read(BLOCK) + next_line(stream, file):
                text = text.removesuffix("\x1a").removesuffix("\n")
                frame = _regular(text, separator, names, line)
                if frame is None:
                    rows, line = _split(text, stream, separator, len(names), line, file)
                    frame = _columns(rows, names, recipe.skip, file, is_lined_up)
                else:
                    line += len(frame)
                yield _unwrapped(frame, text, file)

    usual_decimal = "." if separator == "," else None
    return Blocks(layout, read, "line", all_text=True, usual_decimal=usual_decimal)


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    """Each line by itself, since a title may have a stray quotation mark."""
    return [
        next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True), [])
        for line in lines
    ]


def _find_separator(top: list[str], naming: Naming) -> str:
    """The one that shows the most of our headers, or else that makes the most regular table."""
    named = naming.recipe.options.separator or ""
    if named and naming.recipe.insists_on("separator"):
        return named
    rows = {separator: _rows(top, separator) for separator in named + _SEPARATORS + " "}
    scores = {separator: naming.best_score(rows[separator]) for separator in named + _SEPARATORS}
    if any(scores.values()) and not naming.recipe.header:
        return max(scores, key=scores.__getitem__)

    def regularity(separator: str) -> tuple[bool, int]:
        widths = Counter(len(row) for row in rows[separator] if len(row) > 1)
        width, count = widths.most_common(1)[0] if widths else (0, 0)
        return 0 < width == len(naming.recipe.header), count

    # Any sentence has spaces, so they come last, and must do better than the others.
    return max(rows, key=regularity)


def _unpadded(line: str, separator: str, inside: bool) -> str:
    """Without the spaces after closing quotation marks, which a strict reader would refuse.

    The line may start `inside` a quoted cell.
    """
    if '" ' not in line or separator == " ":
        return line
    quoted = rf"""((?:^|(?<={re.escape(separator)})) *"(?:[^"]++|"")*+(?:"|\Z)) *"""
    return re.sub(quoted, r"\1", '"' * inside + line)[inside:]


def _regular(text: str, separator: str, names: list[str], line: int) -> pl.DataFrame | None:
    """The quick way, for lines with no quotation marks and just as many cells as the header."""
    lines = text.count("\n") + 1
    if '"' in text or not separator.isascii() or text.count(separator) != lines * (len(names) - 1):
        return None
    try:  # With the right total, a line that is short has another that is long, which is an error.
        frame = pl.read_csv(
            text.encode(),
            has_header=False,
            separator=separator,
            quote_char=None,
            infer_schema=False,
        )
    except pl.exceptions.PolarsError:
        return None
    if frame.shape != (lines, len(names)):
        return None
    frame.columns = names
    return frame.with_columns(pl.int_range(line, line + lines).alias(LINE))


def _split(
    text: str, stream: TextIO, separator: str, width: int, line: int, file: PinnedFile
) -> tuple[pl.DataFrame, int]:
    """Whole lines as lists of cells, and the number of the next line. A quoted cell may read on."""
    lines = [f"{one}\n" for one in text.split("\n")]
    rows: list[list[str]] = []
    starts: list[int] = []
    every = itertools.chain(lines, iter(lambda: next_line(stream, file), ""))
    source = (
        _unpadded(one, separator, inside=number > starts[-1])
        for number, one in enumerate(every, line)
    )
    reader = csv.reader(source, delimiter=separator, skipinitialspace=separator != " ", strict=True)
    try:
        while reader.line_num < len(lines):
            starts.append(line + reader.line_num)
            rows.append(next(reader))
    except csv.Error as error:
        raise InputError(
            f"{file}, line {starts[-1]}, has a cell of more than the limit of {LONGEST_CELL:,} "
            "characters, perhaps from a quotation mark that is not closed."
            if "limit" in str(error)
            else f"{file}, line {starts[-1]}, has a quotation mark that is not closed ({error})."
        ) from None
    if separator == " ":  # Columns may be lined up by further spaces.
        rows = [row if len(row) == width else list(filter(None, row)) for row in rows]
    # Polars is far quicker at splitting texts than at taking Python's lists.
    cells = pl.Series("cells", [_JOINT.join(row) for row in rows], pl.String).str.split(_JOINT)
    return pl.DataFrame([cells, pl.Series(LINE, starts)]), line + reader.line_num


def _columns(
    rows: pl.DataFrame, names: list[str], skip: tuple[str, ...], file: PinnedFile, is_lined_up: bool
) -> pl.DataFrame:
    cells, width = pl.col("cells"), len(names)
    # Empty lines are no rows, and empty cells past the last header are only trailing separators.
    extra = pl.when(cells.list.len() < width).then(cells).otherwise(cells.list.slice(width))
    odd = rows.filter(cells.list.len() != width).filter(extra.list.join("").str.strip_chars() != "")
    first = cells.list.join(" ").str.strip_chars()
    # Totals may stop short after their last sum. A trade that was cut short has words or dates.
    only_sums = ~cells.list.slice(1).list.join(" ").str.contains(r"\p{L}|\d[-/]\d")
    short_total = is_total(cells.list.first()) & only_sums & (cells.list.len() < width)
    for ragged, line in odd.filter(~is_note(first, skip), ~short_total).head(1).iter_rows():
        sentence = re.match(r"#|[^\W\d]+:? [^\W\d]+", ragged[0].strip())
        remedy = "Mend or remove that line; a cell with a separator in it needs quotation marks."
        raise Mendable(
            f"{file}, line {line}, has {len(ragged)} cells, but the header has {width}. "
            + (f"The file {_FIXED_WIDTH}" if is_lined_up else remedy),
            {"skip": [sentence[0]]} if sentence and 2 * len(ragged) <= width else {},
            {"skip": "if the lines that start so are only notes"},
        )
    if len(odd):
        rows = rows.with_columns(pl.when(short_total).then(cells.list.head(1)).otherwise(cells))
    columns = (cells.list.get(i, null_on_oob=True).alias(name) for i, name in enumerate(names))
    return rows.select(*columns, LINE)


def _unwrapped(frame: pl.DataFrame, text: str, file: PinnedFile) -> pl.DataFrame:
    """The cells of this text without their padding and their guarding apostrophes."""
    cells = pl.exclude(LINE)
    if len(text) > LONGEST_CELL:
        too_long = frame.filter(pl.any_horizontal(cells.str.len_chars() > LONGEST_CELL))
        for line in too_long[LINE].head(1):
            raise InputError(
                f"{file}, line {line}, has a cell of more than the limit of "
                f"{LONGEST_CELL:,} characters."
            )
    if text.isascii() and not any(character in text for character in " \t'\""):
        return frame
    return frame.with_columns(cells.str.strip_chars().str.replace(GUARDED, "${1}"))
