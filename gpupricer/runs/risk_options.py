"""The keys `var.*` and `explain.*`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from gpupricer.errors import InputError, require_number, require_settings

MOST_MOVES = 20_000
"""Eighty years of days."""


@dataclass(kw_only=True)
class VarOptions:
    window: int | None = None
    """Giving it turns the measure on."""
    history: Any = None
    horizon: int = 1
    confidence: float = 0.99
    output: Any = None

    def __post_init__(self) -> None:
        if self.window is not None:
            require_number("var.window", self.window, 1, MOST_MOVES, whole=True)
        require_number("var.horizon", self.horizon, 1, MOST_MOVES, whole=True)
        require_number("var.confidence", self.confidence, 0.5, 0.99999)

    def tail(self) -> int:
        """How many moves are in it. The rounding keeps 500 at 0.99 from giving 6."""
        return max(math.ceil(round((self.window or 0) * (1 - self.confidence), 9)), 1)


@dataclass(kw_only=True)
class ExplainOptions:
    valuation_date: Any = None
    """Giving it turns the measure on."""
    market: Any = None
    curves: Any = None
    quotes: Any = None


_Options = TypeVar("_Options", VarOptions, ExplainOptions)


def if_on(key: str, kind: type[_Options], given: Mapping[str, Any] | None) -> _Options | None:
    """Its first field is its switch, and no other may be set without that."""
    if not isinstance(given or {}, Mapping):
        raise InputError(f"{key} is {given!r}; it must be a mapping of the keys {key}.*.")
    given, (switch, *others) = given or {}, fields(kind)
    require_settings(key, given.keys(), [one.name for one in fields(kind)])
    if given.get(switch.name) is not None:
        return kind(**given)
    for one in others:
        value = given.get(one.name, one.default)
        if value is not None and (one.default is None or value != one.default):
            raise InputError(
                f"{key}.{one.name} is given, but does nothing without {key}.{switch.name}."
            )
    return None
