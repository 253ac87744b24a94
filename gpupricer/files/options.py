"""The settings of the reader, and its limits."""

import codecs
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from gpupricer.errors import InputError, require_choice, require_settings

MOST_COLUMNS = 1_000
LONGEST_CELL = 4_000_000
"""In characters: room for the most fixings, each written in full."""
LONGEST_LINE = 3 * LONGEST_CELL
TITLE_ROWS = 100
"""The header is looked for this far down."""


@dataclass(kw_only=True)
class InputOptions:
    """The first five settle an ambiguous file. Each is found from the file when it is None."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    """As for `strptime`, such as `%d/%m/%Y`. ISO dates are always understood."""
    sheet: str | None = None
    """A name, or a number from 1. It applies to workbooks with more than one sheet."""
    strict: bool = False
    """Whether a column that plays no part stops the run."""
    unused: Any = None
    """A header, or a list of headers, that are known to play no part."""

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "InputOptions":
        require_settings("input", keys.keys(), [field.name for field in fields(cls)])
        return cls(**keys)

    def __post_init__(self) -> None:
        names = {"tab": "\t", "\\t": "\t", "space": " ", "semicolon": ";"}
        names |= {"comma": ",", "point": ".", "dot": "."}
        if self.strict not in (True, False, None):
            raise InputError(f"input.strict is {self.strict!r}; it must be true or false.")
        if self.unused is not None:
            several = isinstance(self.unused, Iterable) and not isinstance(self.unused, str)
            self.unused = list(map(str, self.unused if several else [self.unused]))
        self.separator = names.get(self.separator or "", self.separator)
        self.decimal = names.get(self.decimal or "", self.decimal)
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(
                f"input.separator is {self.separator!r}; it must be one character, or tab."
            )
        if self.decimal is not None:
            require_choice("input.decimal", self.decimal, (".", ",", "point", "comma"))
        if self.date_format is not None and "%d" not in self.date_format:
            raise InputError(
                f"input.date_format is {self.date_format!r}; it must be a pattern with a day, such "
                "as %d/%m/%Y."
            )
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(
                f"input.encoding is {self.encoding!r}; it must be an encoding, such as cp1252."
            ) from None


def expanded(path: str | os.PathLike[str]) -> Path:
    """With its `~` replaced. That of an unknown user stays, where `Path.expanduser` would raise."""
    return Path(os.path.expanduser(path))  # noqa: PTH111
