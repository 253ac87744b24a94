"""The known name that a mistyped one stands for, in a time that does not grow with their number."""

import re
from bisect import bisect_left
from collections.abc import Iterable
from functools import cached_property

from gpupricer.column import squash

SHORTEST, LONGEST = 3, 32
"""The characters that two names must share to look alike, and the most that are compared."""

_WORD = re.compile(rf"[^\W\d_]{{{SHORTEST},}}")


class Spelling:
    """Alike names differ in punctuation, a slip of the keys or an ending, or share a word."""

    def __init__(self, known: Iterable[str]) -> None:
        self._known = list(known)

    @cached_property
    def _by_key(self) -> dict[str, str]:
        return {_key(name): name for name in reversed(self._known)}

    @cached_property
    def _keys(self) -> list[str]:
        return sorted(self._by_key)

    @cached_property
    def _by_part(self) -> dict[str, str]:
        by_key = self._by_key
        return {part: by_key[key] for key in by_key for part in _shortened(key)} | by_key

    @cached_property
    def _by_word(self) -> dict[str, str | None]:
        """None for a word that several names have."""
        names: dict[str, str | None] = {}
        for name in self._known:
            for word in _words(name):
                names[word] = None if word in names else name
        return names

    def suggestion(self, name: str) -> str:
        """The sentence " Did you mean x?", or nothing."""
        close = self._nearest(_key(name)) or next(
            filter(None, map(self._by_word.get, _words(name))), None
        )
        return f" Did you mean {close}?" if close else ""

    def _nearest(self, key: str) -> str | None:
        # After a wrong, a lacking, an extra or a swapped character, the two share such a part.
        for part in (key, *_shortened(key)):
            if part in self._by_part:
                return self._by_part[part]
        place = bisect_left(self._keys, key)
        for other in self._keys[max(place - 1, 0) : place + 1]:
            shorter, longer = sorted((key, other))
            if len(shorter) >= SHORTEST and longer.startswith(shorter):
                return self._by_key[other]
        return None


def _key(name: str) -> str:
    return squash(name)[:LONGEST]


def _words(name: str) -> list[str]:
    return _WORD.findall(name.casefold())


def _shortened(key: str) -> list[str]:
    """Without each of its characters in turn."""
    return [key[:at] + key[at + 1 :] for at in range(len(key))] if len(key) >= SHORTEST else []
