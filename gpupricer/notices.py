"""A run's warnings. Each is logged once, and kept for the audit record and the report."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("gpupricer")

_said: ContextVar[list[str]] = ContextVar("warnings")
_is_silent = ContextVar("is_silent", default=False)
_is_withheld = ContextVar("is_withheld", default=False)


@contextmanager
def collecting(warnings: list[str]) -> Iterator[None]:
    """Add the warnings of this block to the list."""
    token = _said.set(warnings)
    try:
        yield
    finally:
        _said.reset(token)


@contextmanager
def silence() -> Iterator[None]:
    """For a block that reads again what has been warned of."""
    token = _is_silent.set(True)
    try:
        yield
    finally:
        _is_silent.reset(token)


@contextmanager
def withholding(warnings: list[str]) -> Iterator[None]:
    """Add the warnings of this block to the list, and leave it to the caller to give them."""
    silent, withheld = _is_silent.set(False), _is_withheld.set(True)
    try:
        with collecting(warnings):
            yield
    finally:
        _is_silent.reset(silent)
        _is_withheld.reset(withheld)


def warn(text: str) -> None:
    text, said = printable(text), _said.get([])
    if text not in said and not _is_silent.get():
        said.append(text)
        if not _is_withheld.get():
            logger.warning("%s", text)


def printable(text: str) -> str:
    """A file's text must not move the cursor or recolour the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", encodable(text))


def encodable(text: str) -> str:
    r"""A byte of a name that is not UTF-8, which Python holds as a surrogate, shows as \xe9."""
    if text.isascii():
        return text
    text = re.sub(r"[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) & 0xFF:x}", text)
    return text.encode(errors="backslashreplace").decode()


def listed(names: Iterable[str], most: int | None = None) -> str:
    """The names with commas between them, and a count of those past the `most`."""
    names = list(names)
    shown = names[:most]
    others = len(names) - len(shown)
    return ", ".join(shown) + (f" and {others:,} more" if others else "")


def enumerated(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
