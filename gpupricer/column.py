"""The declaration of a column: what it holds, and what it allows."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, overload

import numpy as np

from gpupricer.arrays import Flags, Floats

MOST_FIXINGS = 100_000
"""It bounds the items of every list."""


class Kind(Enum):
    NUMBER = "number"
    WORD = "word"
    TEXT = "text"
    DATE = "date"
    NUMBERS = "list of numbers"
    DATES = "list of dates"


@lru_cache(maxsize=4096)
def squash(text: str) -> str:
    """A header or a word without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


class Search(NamedTuple):
    """Where a calibration looks for a parameter."""

    bounds: tuple[float, float]
    usual: tuple[float, float]
    """It starts within these, and they set the scale on which a change is large."""


@dataclass(frozen=True)
class Column:
    name: str
    help: str
    kind: Kind = Kind.NUMBER
    low: float = -1e100
    high: float = 1e100
    above: bool = False
    """Whether `low` itself is excluded."""
    below: bool = False
    """Whether `high` is."""
    whole: bool = False
    unit: str = ""
    words: tuple[str, ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    empty: str = "required"
    """What an empty cell means."""
    has_placeholders: bool = False
    """Whether a cell such as `n/a` is empty too."""
    of_label: Callable[[str], float] | None = None
    """The number that a cell such as `25P` stands for, or NaN."""
    suspect: float | None = None
    """From this size on, a value is more likely a percentage than a fraction."""
    hint: str = ""
    """Follows the message about a cell that is not allowed."""
    search: Search | None = None
    """Of a jump parameter. Without it, a calibration looks from `low` to `high`."""

    def allowed(self) -> str:
        """What a cell, or each item of a list, may be."""
        if self.kind is Kind.WORD:
            return f"one of {', '.join(self.words)}"
        if self.kind in (Kind.DATE, Kind.DATES):
            return "a date, such as 2026-03-16"
        if self.kind is Kind.TEXT:
            return "text"
        limits = ""
        if self.low > -1e100:
            limits = f" {'above' if self.above else 'from'} {self.low:g}"
            limits += (
                f"{' and up' * self.above} to {'under ' * self.below}{self.high:g}"
                if self.high < 1e100
                else " up" * (not self.above)
            )
        noun = "a whole number" if self.whole else "a number" if limits else "a finite number"
        return noun + limits + (f" ({self.unit})" if self.unit else "")

    @overload
    def admits(self, values: Floats) -> Flags: ...
    @overload
    def admits(self, values: float) -> bool: ...
    def admits(self, values: Any) -> Any:
        is_high_enough = values > self.low if self.above else values >= self.low
        within = is_high_enough & (values < self.high if self.below else values <= self.high)
        return within & (values == np.floor(values)) if self.whole else within

    def word_number(self, text: str) -> float:
        """The place of a word among `words`, however it is spelled, or NaN."""
        return self._word_numbers.get(squash(text), math.nan)

    @cached_property
    def _word_numbers(self) -> dict[str, int]:
        known = {squash(word): word for word in self.words} | dict(self.aliases)
        return {text: self.words.index(word) for text, word in known.items()}
