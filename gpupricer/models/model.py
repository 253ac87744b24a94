"""Each trade's jumps: the part of its model that the market's curves do not give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from gpupricer.arrays import Floats, Index, Table, stack_each, take_each
from gpupricer.models.law import Law


@dataclass(frozen=True)
class JumpProcess(Table):
    intensity: Floats
    """A Levy law has 1, and its own parameters say how active it is."""
    parameters: Floats
    """As the `law` lays them out."""
    law: Law


@dataclass(frozen=True)
class Model(JumpProcess):
    """Of trades that have one family of laws."""

    levels: Mapping[str, Floats]
    """The law's columns. That of a list is a matrix, padded with zeros."""

    @classmethod
    def of(cls, law: Law, jump_intensity: Floats, levels: Mapping[str, Floats]) -> "Model":
        intensity = jump_intensity * law.has_intensity + law.is_levy
        return cls(intensity, law.parameters(levels, len(intensity)), law, levels)

    def take(self, rows: Index) -> Self:
        return replace(super().take(rows), levels=take_each(self.levels, rows))

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        return replace(super().stack(parts), levels=stack_each([part.levels for part in parts]))
