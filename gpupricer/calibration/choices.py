"""What the user asks of a fit."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.book.columns import MODEL, jump_columns_of
from gpupricer.column import Column, Kind
from gpupricer.errors import InputError, require_number, suggestion
from gpupricer.models import MODELS
from gpupricer.models.law import Law


def _choice(default: Any, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True, kw_only=True)
class Choices:
    model: str | None = None
    """None leaves each underlying the one in the market file."""
    fixed: Mapping[str, Any] = field(default_factory=dict)
    bounds: Mapping[str, Any] = field(default_factory=dict)
    stiffness: float = _choice(0.01, "the error that a large move from previous is worth")
    max_error: float = _choice(0.01, "a fit is poor above this root mean square, in volatility")
    starts: int = _choice(4, "how many points the search starts from")
    seed: int = _choice(0, "of those points")
    terms: int = _choice(2, "on each side of a hyperexponential law, unless fixed shows it")

    def __post_init__(self) -> None:
        require_number("stiffness", self.stiffness, 0, 1e3)
        require_number("max_error", self.max_error, 0, 5)
        require_number("starts", self.starts, 1, 1000, whole=True)
        require_number("seed", self.seed, 0, math.inf, whole=True)
        require_number("terms", self.terms, 1, 10, whole=True)
        laws = [law] if (law := self.law()) else MODELS.values()
        of_jumps = (column for law in laws for column in jump_columns_of(law))
        known = {column.name: column for column in (MODEL["sigma"], *of_jumps)}
        for key, given in (("fixed", self.fixed), ("bounds", self.bounds)):
            if not isinstance(given, Mapping):
                raise InputError(f"{key} is {given!r}; it must map parameters to their values.")
            for name in given.keys() - known.keys():
                raise InputError(
                    f"{key}.{name} is no parameter of {self.model or 'any model'}; it must be one "
                    f"of {', '.join(known)}.{suggestion(name, known)}"
                )
        for name in self.fixed:
            if len(self.fixed_values(name)) != 1 and known[name].kind is Kind.NUMBER:
                raise InputError(f"fixed.{name} is {self.fixed[name]!r}; it must be one number.")
            if name in self.bounds:
                raise InputError(f"{name} is both fixed and bounded. Leave out one of them.")
        for name in self.bounds:
            self.bounds_of(name)

    def law(self) -> Law | None:
        if self.model is None:
            return None
        words = MODEL["model"].words
        if not (number := MODEL["model"].word_number(str(self.model))) >= 0:
            raise InputError(
                f"model is {self.model!r}; it must be one of {', '.join(words)}."
                + suggestion(str(self.model), words)
            )
        return MODELS[words[int(number)]]

    def fixed_values(self, name: str) -> Floats:
        return _numbers(f"fixed.{name}", self.fixed[name], MODEL[name])

    def bounds_of(self, name: str) -> tuple[float, float]:
        given = self.bounds[name]
        ends = _numbers(f"bounds.{name}", given, MODEL[name]).tolist()
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise InputError(
                f"bounds.{name} is {given!r}; it must be the lowest value and then a higher one. "
                f"For one value, use fixed.{name}."
            )
        return ends[0], ends[1]


def _numbers(key: str, given: Any, column: Column) -> Floats:
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    try:
        values = np.array([float(item) for item in items])
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not column.admits(values).all():
        raise InputError(f"{key} is {given!r}; a value of it must be {column.allowed()}.")
    return values
