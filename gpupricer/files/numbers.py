"""Numbers as people write them: 1,250.5 and 1.250,5, 20%, (3), and a typographic minus."""

import polars as pl

_GROUPED = r"[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3}"  # 1,250,000 or India's 12,50,000
_POINT = r"^(?:(?:\d*|" + _GROUPED + r")\.\d*|[1-9]\d{0,2}(?:,\d{3}){2,})$"
_COMMA = r"^(?:(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+),\d*|[1-9]\d{0,2}(?:\.\d{3}){2,})$"
_EITHER = r"^[1-9]\d{0,2}[.,]\d{3}$"
"""A fraction under one decimal mark, and a thousand times as much under the other."""

_AMBIGUOUS = pl.col("cell").str.contains("^[-+]?" + _EITHER[1:]).fill_null(False)
_PLAIN_EVIDENCE = (
    _AMBIGUOUS.alias("either"),
    pl.col("cell").str.contains(".", literal=True)
    & ~pl.col("cell").str.contains("e", literal=True)
    & ~_AMBIGUOUS,
)
"""For cells that are all plain numbers. One query costs far less than an operation at a time."""


def _tidy(cells: pl.Series) -> pl.Series:
    """With plain signs, and without currency signs or spaces and apostrophes between digits."""
    cells = cells.str.normalize("NFKC").zip_with(cells.str.contains(r"[\uff05-\uff19]"), cells)
    cells = cells.str.replace_all(r"[\u2212\u2012\u2013\u2014\ufe63\uff0d]", "-")
    cells = cells.str.replace(r"^\((.*)\)$|^(.*\d)-$", "-${1}${2}").str.replace(
        r"^([-+]?)[$€£¥]\s*|\s*[$€£¥]$", "${1}"
    )
    grouped = cells.str.contains(r"^[-+]?[1-9]\d{0,2}(?:[\s'\u2019]\d{3})+(?:[.,]\d*)?\s*%?$")
    return cells.str.replace_all(r"[\s'\u2019]", "").zip_with(grouped, cells)


def _digits(cells: pl.Series) -> pl.Series:
    return cells.str.replace_all(r"^[-+]|\s*%$", "")


def evidence(cells: pl.Series) -> tuple[int, int, pl.Series]:
    """How many cells show a decimal point and a decimal comma, and which could be either."""
    if cells.cast(pl.Float64, strict=False).null_count() == cells.null_count():  # The quick way.
        either, points = cells.to_frame("cell").select(*_PLAIN_EVIDENCE)
        return int(points.sum()), 0, either
    digits = _digits(_tidy(cells))
    either = digits.str.contains(_EITHER).fill_null(False)
    points, commas = (digits.str.contains(form) & ~either for form in (_POINT, _COMMA))
    return int(points.sum()), int(commas.sum()), either


def parse(cells: pl.Series, decimal: str, *, strict: bool = False) -> pl.Series:
    """The cells as floats, null where one is not a number.

    A cell that can be read in only one way is read so, unless `strict` holds it to `decimal`.
    """
    plain = cells.cast(pl.Float64, strict=False)
    if decimal == "." and plain.null_count() == cells.null_count():
        return plain
    cells = _tidy(cells)
    digits = _digits(cells).str.replace(r"[eE][-+]?\d+$", "")
    either = _digits(cells).str.contains(_EITHER)
    # With an exponent, a mark can only be a decimal one.
    exponent = _digits(cells) != digits
    comma = digits.str.contains(_COMMA) & ~(exponent & digits.str.contains(".", literal=True))
    point = digits.str.contains(_POINT) & ~(exponent & digits.str.contains(",", literal=True))
    comma = (comma & ~either) | (either & (decimal == ","))
    point = (point & ~either) | (either & (decimal == "."))
    if strict:
        cells = cells.set((comma if decimal == "." else point).fill_null(False), None)
    cells = (
        cells.str.replace_all(".", "", literal=True)
        .str.replace(",", ".")
        .zip_with(comma, cells.str.replace_all(",", "").zip_with(point, cells))
    )
    # Shifting the exponent gives the very double that 0.205 would; dividing by 100 may not.
    return cells.str.replace(r"\s*%$", "e-2").cast(pl.Float64, strict=False)


def split_list(cells: pl.Series, decimal: str) -> pl.Series:
    """Each cell as a list of texts, with decimal points."""
    if decimal == ",":
        cells = cells.str.replace_all(r"(\d),(\d)", "${1}.${2}")
    return cells.str.extract_all(r"[^\s,;|\[\]]+")
