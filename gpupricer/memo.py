"""What a `Pricer` keeps from one call to the next."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gpupricer.notices import warn, withholding

_Value = TypeVar("_Value")


class Same:
    """In a key, it stands for this very object, whatever that equals. An array is its bytes."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Same):
            return False
        ours, theirs = self._value, other._value
        if ours is not theirs and isinstance(ours, np.ndarray) and isinstance(theirs, np.ndarray):
            return ours.tobytes() == theirs.tobytes()
        return ours is theirs


@dataclass(frozen=True)
class _Entry:
    key: object
    value: Any
    warnings: list[str]


class Memo:
    """Of each step of a run it keeps the first outcome and the latest, or if `forgetful`, none."""

    def __init__(self, *, forgetful: bool = False) -> None:
        self.is_forgetful, self._entries = forgetful, dict[Hashable, list[_Entry]]()

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process has no use for what it holds."""
        return partial(Memo, forgetful=True), ()

    def recall(self, step: Hashable, key: object, make: Callable[[], _Value]) -> _Value:
        """The key must hold all that `make` depends on. Its warnings are given each time."""
        if self.is_forgetful:
            return make()
        entries, warnings = self._entries.get(step, []), list[str]()
        try:
            if not (entry := next((one for one in entries if one.key == key), None)):
                with withholding(warnings):
                    entry = _Entry(key, make(), warnings)
                self._entries[step] = [*entries[:1], entry]
            warnings = entry.warnings
        finally:
            for text in warnings:
                warn(text)
        value: _Value = entry.value
        return value


NO_MEMO = Memo(forgetful=True)
