"""CSV and TSV, in any encoding, with any separator and any line end."""

import codecs
import csv
import itertools
import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import polars as pl

from gpupricer.book.columns import Column
from gpupricer.errors import InputError
from gpupricer.files import headers
from gpupricer.files.blocks import LINE, Blocks
from gpupricer.files.options import LONGEST_CELL, LONGEST_LINE, TITLE_ROWS, InputOptions

logger = logging.getLogger("gpupricer")

BLOCK = 1 << 20
"""Characters read at a time."""

GUARDED = r"^'('*[-=+@\t\r])"
"""Text that our writer kept a spreadsheet from running, by the apostrophe before it."""

_JOINT = "\uffff\x1f"
"""Unicode reserves the first of these for a program's own use, so that no text has it."""

_MARKS = (
    *(
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF32_BE, "utf-32"),
        (codecs.BOM_UTF8, "utf-8-sig"),
    ),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")),
)


def find_encoding(path: Path, options: InputOptions) -> str:
    with path.open("rb") as file:
        block = file.read(BLOCK)
        for mark, encoding in _MARKS:
            if block.startswith(mark):
                return encoding
        if options.encoding:
            return options.encoding
        if block.count(0) > len(block) / 4:
            return "utf-16-le" if block[1::2].count(0) > block[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = file.read(BLOCK)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return _code_page(path, block)
    return "utf-8"


def _code_page(path: Path, block: bytes) -> str:
    """A code page leaves no mark, so this is a guess, and the user is told of it."""
    from charset_normalizer import from_bytes

    text = block.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f]", text)) > 3 * text.count("\ufffd") and not re.search(
        "\ufffd{2}", text
    ):
        stray = text[text.rfind("\n", 0, text.find("\ufffd")) + 1 :].partition("\n")[0]
        raise InputError(
            f"{path} is UTF-8 but for a stray byte, in the line {stray[:60]!r}. Mend it, or set "
            "input.encoding."
        )
    words = b" ".join(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", block[:BLOCK])[:500])
    pages = [
        f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)
    ]
    matches = from_bytes(words, cp_isolation=pages)
    best = matches.best()
    # A few accents fit many pages. Western is by far the commonest, so it wins unless it looks
    # garbled.
    western = best is None or not re.search(rb"[\x80-\x9f\xa1-\xff]{3}", words)
    encoding = "cp1252" if western or best is None else best.encoding
    logger.warning(
        "%s is not UTF-8, and was read as %s. If its text looks wrong, set input.encoding.",
        path,
        encoding,
    )
    return encoding


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[TextIO]:
    try:
        with path.open(encoding=encoding) as stream:
            yield stream
    except UnicodeError:
        raise InputError(
            f"{path} is not text in the encoding {encoding}. Set input.encoding, or "
            "save it as UTF-8."
        ) from None


def next_line(stream: TextIO, path: Path) -> str:
    line = stream.readline(LONGEST_LINE)
    if len(line) == LONGEST_LINE:
        raise InputError(
            f"{path} has a line of more than the limit of {LONGEST_LINE:,} characters."
        )
    return line


def read_delimited(path: Path, columns: Mapping[str, Column], options: InputOptions) -> Blocks:
    encoding = find_encoding(path, options)
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))
    with open_text(path, encoding) as stream:
        top = [
            line[:100_000]
            for line in itertools.islice(iter(lambda: next_line(stream, path), ""), TITLE_ROWS)
        ]
    candidates = []
    for separator in options.separator or ",;\t|":
        rows = [
            next(
                csv.reader(
                    [line.replace("\0", "")], delimiter=separator, skipinitialspace=separator != " "
                ),
                [],
            )
            for line in top
        ]
        if (index := headers.find_header(rows, columns)) is not None:
            candidates.append(
                (headers.count_known([rows[index]], columns), separator, index, rows[index])
            )
    if not candidates:
        raise headers.no_header(str(path), columns)
    _, separator, index, header = max(candidates, key=lambda candidate: candidate[0])
    header = [re.sub(GUARDED, r"\1", cell) for cell in header]
    names = headers.name_columns(header, columns, f"{path}, line {index + 1},")

    def read() -> Iterator[pl.DataFrame]:
        with open_text(path, encoding) as stream:
            for _ in range(index + 1):
                stream.readline()
            yield pl.DataFrame(schema={**dict.fromkeys(names, pl.String), LINE: pl.Int64})
            line = index + 2
            while text := stream.read(BLOCK) + next_line(stream, path):
                text = text.removesuffix("\x1a").removesuffix("\n")
                frame = _regular(text, separator, names, line)
                if frame is None:
                    rows, line = _split(text, stream, separator, line, path)
                    frame = _columns(rows, names, path)
                else:
                    line += len(frame)
                yield _unwrapped(frame, text, path)

    return Blocks(
        names, read, "line", all_text=True, usual_decimal="." if separator == "," else None
    )


def _unpadded(line: str) -> str:
    """Without the spaces after closing quotation marks, which a strict reader would refuse."""
    return re.sub(r'("(?:[^"]++|"")*+") *', r"\1", line) if '" ' in line else line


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
    text: str, stream: TextIO, separator: str, line: int, path: Path
) -> tuple[pl.DataFrame, int]:
    """Whole lines as lists of cells, and the number of the next line. A quoted cell may read on."""
    lines = [f"{one}\n" for one in text.split("\n")]
    source = (
        _unpadded(one) for one in itertools.chain(lines, iter(lambda: next_line(stream, path), ""))
    )
    reader = csv.reader(source, delimiter=separator, skipinitialspace=separator != " ", strict=True)
    rows, starts = [], []
    try:
        while reader.line_num < len(lines):
            starts.append(line + reader.line_num)
            rows.append(next(reader))
    except csv.Error as error:
        raise InputError(
            f"{path}, line {starts[-1]}, has a cell of more than the limit of {LONGEST_CELL:,} "
            "characters, perhaps from a quotation mark that is not closed."
            if "limit" in str(error)
            else f"{path}, line {starts[-1]}, has a quotation mark that is not closed ({error})."
        ) from None
    # Polars is far quicker at splitting texts than at taking Python's lists.
    cells = pl.Series("cells", [_JOINT.join(row) for row in rows], pl.String).str.split(_JOINT)
    return pl.DataFrame([cells, pl.Series(LINE, starts)]), line + reader.line_num


def _columns(rows: pl.DataFrame, names: list[str], path: Path) -> pl.DataFrame:
    cells, width = pl.col("cells"), len(names)
    odd = rows.filter(cells.list.len() != width)
    if len(odd):
        # Empty lines are no rows, and empty cells past the last header are only trailing
        # separators.
        extra = pl.when(cells.list.len() < width).then(cells).otherwise(cells.list.slice(width))
        for ragged in (
            odd.filter(extra.list.join("").str.strip_chars() != "").head(1).iter_rows(named=True)
        ):
            raise InputError(
                f"{path}, line {ragged[LINE]}, has {len(ragged['cells'])} cells, but the header "
                f"has {width}. Mend or remove that line; a cell with a separator in it needs "
                "quotation marks."
            )
        rows = rows.filter(cells.list.len() >= width)
    return rows.select(*(cells.list.get(i).alias(name) for i, name in enumerate(names)), LINE)


def _unwrapped(frame: pl.DataFrame, text: str, path: Path) -> pl.DataFrame:
    """The cells of this text without their padding and their guarding apostrophes."""
    cells = pl.exclude(LINE)
    if len(text) > LONGEST_CELL:
        too_long = frame.filter(pl.any_horizontal(cells.str.len_chars() > LONGEST_CELL))
        for line in too_long[LINE].head(1):
            raise InputError(
                f"{path}, line {line}, has a cell of more than the limit of "
                f"{LONGEST_CELL:,} characters."
            )
    if text.isascii() and not any(character in text for character in " \t'\""):
        return frame
    return frame.with_columns(cells.str.strip_chars().str.replace(GUARDED, "${1}"))
