"""The text that NVRTC gets: what the host and the device must agree on, the law, and the files."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files

from gpupricer.backends.batch import (
    BARYCENTRIC,
    BASE_CELLS,
    GHOSTS,
    LAGRANGE_SCALE,
    SIGNED_SCALE,
    STAGE_COLUMNS,
    STENCIL,
    Batch,
    Form,
)
from gpupricer.backends.cards import Card
from gpupricer.backends.fused.tracing import trace, trace_kernel
from gpupricer.models import exponential
from gpupricer.vectors import Kernel

ENTRY_POINT, OPTIONS = "march", ("-std=c++17",)

ON_CHIP_NODES, OFF_CHIP_NODES = 256, (384, 768)
"""The largest block of each build. Each doubling adds a round to a solve, whose multipliers take
four registers. The last build has too few for a thread, and takes twice as long over one grid."""

RESIDENT_THREADS = 384
"""Twelve warps on a multiprocessor, which leaves a thread 168 of its registers. Warps come in
fours, so one more register would cost a third of them."""

PROBLEM_COLUMNS = (
    *("width", "spacing", "centre", "drift", "growth"),
    *("floating", "intensity", "artificial_diffusion"),
)

BOARD_ROWS, ROW_MARGIN = 4, 2 * GHOSTS + 1
"""Each of the two pages of `board.cuh` has so many rows, so much longer than the block."""

TERM_ROWS = 5
"""The doubles that `recurrences.cuh` keeps for each node and term."""


@dataclass(frozen=True, kw_only=True)
class Variant(ABC):
    """One build of the kernel."""

    most_nodes: int = ON_CHIP_NODES

    @property
    def is_on_chip(self) -> bool:
        """Whether the jump integral is kept in shared memory, or else in the card's."""
        return self.most_nodes == ON_CHIP_NODES

    @abstractmethod
    def integral(self) -> list[str]: ...

    @abstractmethod
    def own_bytes(self, nodes: int, law_size: int) -> int:
        """What one thread keeps of the integral."""

    def block_bytes(self, batch: Batch, level: int) -> tuple[int, int]:
        """Of shared memory, and of the card's."""
        nodes = BASE_CELLS * level
        board = 8 * (2 * BOARD_ROWS * (nodes + ROW_MARGIN) + GHOSTS)
        integral = nodes * self.own_bytes(nodes, law_size(batch))
        return (board + integral, 0) if self.is_on_chip else (board, integral)

    def fits(self, batch: Batch, level: int, card: Card) -> bool:
        has_threads = BASE_CELLS * level <= self.most_nodes
        return has_threads and self.block_bytes(batch, level)[0] <= card.shared_bytes


@dataclass(frozen=True)
class Matrix(Variant):
    """The kernel for any one law."""

    kernel: Kernel
    law_size: int
    table_size: int

    def integral(self) -> list[str]:
        law = trace_kernel(self.kernel, self.law_size, self.table_size)
        return [law, _file("jump_matrix.cuh")]

    def own_bytes(self, nodes: int, law_size: int) -> int:
        return 8 * (nodes + 1)


@dataclass(frozen=True)
class Recurrences(Variant):
    """The kernel for all exponential laws, and for no jumps, which is such a law with no terms."""

    has_terms: bool = True
    """The source is the same, but a check without any says nothing of the recurrences."""

    def integral(self) -> list[str]:
        parameters = ("log_strike", "up", "up_power", "down", "down_power")
        return [trace("law_term", exponential.term, parameters), _file("recurrences.cuh")]

    def own_bytes(self, nodes: int, law_size: int) -> int:
        return 8 * TERM_ROWS * (law_size // 4)


def variant_for(batch: Batch, level: int, card: Card) -> Variant | None:
    """Nothing for a grid that is too large for a block."""
    variant: Variant = Recurrences(has_terms=batch.has_jumps())
    if batch.has_jumps() and not batch.law.is_exponential:
        sizes = law_size(batch), len(batch.law.table)
        variant = Matrix(batch.law.kernel, *sizes)
    choices = (replace(variant, most_nodes=nodes) for nodes in (ON_CHIP_NODES, *OFF_CHIP_NODES))
    return next((one for one in choices if one.fits(batch, level, card)), None)


def law_size(batch: Batch) -> int:
    """The coefficients that a problem needs."""
    return int(batch.coefficients.shape[1]) if batch.has_jumps() else 0


@cache
def source(variant: Variant) -> str:
    before = map(_file, ("board.cuh", "grid.cuh", "tridiagonal.cuh", "fixing.cuh", "faces.cuh"))
    after = map(_file, ("step.cuh", "march.cu"))
    return "\n".join([*_declarations(variant), *before, *variant.integral(), *after])


def _file(name: str) -> str:
    """A compiler's messages then name the file and its line."""
    return f'#line 1 "{name}"\n' + files(__package__).joinpath(name).read_text("utf-8")


def _declarations(variant: Variant) -> list[str]:
    whole = {
        "BASE_CELLS": BASE_CELLS,
        "STENCIL": STENCIL,
        "GHOSTS": GHOSTS,
        "IS_ON_CHIP": int(variant.is_on_chip),
        "RESIDENT_THREADS": max(RESIDENT_THREADS, variant.most_nodes),
        "MOST_ROUNDS": (variant.most_nodes - 1).bit_length(),
        "BOARD_ROWS": BOARD_ROWS,
        "ROW_MARGIN": ROW_MARGIN,
        "TERM_ROWS": TERM_ROWS,
    }
    lagrange = (LAGRANGE_SCALE * weight for weight in BARYCENTRIC)
    return [
        *(f"[[maybe_unused]] constexpr int {name} = {value};" for name, value in whole.items()),
        f"constexpr double SIGNED_SCALE = {SIGNED_SCALE!r};",
        f"__constant__ double LAGRANGE[STENCIL] = {{{', '.join(map(repr, lagrange))}}};",
        f"enum Form {{ {', '.join(f'{form.name} = {form.value}' for form in Form)} }};",
        f"struct Problem {{ double {', '.join(PROBLEM_COLUMNS)}; }};",
        f"struct Stage {{ double {', '.join(STAGE_COLUMNS)}; }};",
    ]
