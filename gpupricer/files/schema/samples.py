"""The header and the first cells of a column that is not read."""

import re
from collections.abc import Sequence

import polars as pl

from gpupricer.files import dates, numbers

Sample = Sequence[str]
"""A column's first filled cells."""


def words_of(header: str) -> str:
    """In lower case, with one space between them."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", header)
    return " ".join(spaced.casefold().split())


def sizes(sample: Sample) -> list[float]:
    """Of its numbers, without their signs."""
    return numbers.parse(pl.Series(sample, dtype=pl.String), ".").drop_nulls().abs().to_list()


def is_most(count: int, sample: Sample) -> bool:
    """A download has gaps, such as N/A."""
    return 2 * count > len(sample)


def is_number(sample: Sample) -> bool:
    return is_most(len(sizes(sample)), sample)


def is_date(sample: Sample, *, numbered: bool = False) -> bool:
    """A bare number of five digits is more often a price, unless days may be `numbered`."""
    texts = [text for text in sample if numbered or not re.fullmatch(r"\d{5,6}([.,]\d+)?", text)]
    return is_most(sum(dates.readings(text) != (None, None) for text in texts), sample)
