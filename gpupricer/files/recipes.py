"""How to read one table, and the lines of a source file that say so."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpupricer.errors import InputError, MendableError
from gpupricer.files.options import InputOptions
from gpupricer.files.pinned import PinnedFile
from gpupricer.files.schema.roles import Role
from gpupricer.notices import printable

AS_UNUSED = "as `unused` in a source file, or in input.unused"
"""Follows "list it", in a message."""


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """One entry of a source file, or a table that was given without one."""

    role: Role
    table: Any
    """A Path, or a table in memory."""
    options: InputOptions
    pin: Callable[[Path], PinnedFile] = PinnedFile
    binding: Collection[str] = ()
    """The run's settings that can be meant for no other table."""
    source_file: PinnedFile | None = None
    entry: Mapping[str, Any] = field(default_factory=dict)
    """As the source file has it."""
    columns: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, str | float] = field(default_factory=dict)
    wide: Mapping[tuple[str, int], str] = field(default_factory=dict)
    """By underlying and nearby contract. That is 0 for a column that is of no contract."""
    header: tuple[str, ...] = ()
    words: Mapping[str, Mapping[str, str | None]] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    skip: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()

    @property
    def path(self) -> Path | None:
        return self.table if isinstance(self.table, Path) else None

    def insists_on(self, setting: str) -> bool:
        """A setting of the whole run gives way where a file shows that it was meant for another."""
        return setting in self.binding or setting in self.entry

    def choice(self) -> str:
        """Its `where`, as the end of a sentence."""
        wanted = (
            f"{header} is {' or '.join(map(repr, some))}" for header, some in self.where.items()
        )
        return f" where {' and '.join(wanted)}" * bool(self.where)


def paths_of(recipes: Collection[Recipe]) -> list[Path]:
    """Of their source files, and of their tables."""
    source_files = [one.source_file.path for one in recipes if one.source_file]
    return source_files + [one.path for one in recipes if one.path]


class Mendable(Exception):
    """A refusal, and the keys of a source file that would mend it."""

    def __init__(
        self, message: str, changes: Mapping[str, Any], comments: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.changes = {key: value for key, value in changes.items() if value}
        self.comments = comments or {}


@contextmanager
def advising(recipe: Recipe) -> Iterator[None]:
    """Turn a refusal that can be mended into an error with the lines to paste."""
    try:
        yield
    except Mendable as refusal:
        if recipe.path is None or not refusal.changes:
            raise InputError(str(refusal)) from None
        raise MendableError(str(refusal), _remedy(recipe, refusal)) from None


def _remedy(recipe: Recipe, refusal: Mendable) -> str:
    entry = dict(recipe.entry) or {"path": str(recipe.path)}
    for key, change in refusal.changes.items():
        old = entry.get(key)
        if isinstance(old, dict):
            change = old | change
        elif old and isinstance(change, list):
            change = [*(old if isinstance(old, list) else [old]), *change]
        entry[key] = change
    lines = [
        f"{key}: {as_yaml(value)}"
        + (f"  # {printable(refusal.comments[key])}" if key in refusal.comments else "")
        for key, value in entry.items()
    ]
    lead = (
        f"Check these lines, and put them in place of its entry in {recipe.source_file}:"
        if recipe.source_file
        else f"To read the file as it is, check these lines, save them as {recipe.role.name}.yaml "
        "in the current folder, and give that in its place:"
    )
    return f"{lead}\n- " + "\n  ".join(lines)


def as_yaml(value: Any) -> str:
    """On one line."""
    import yaml

    style = '"' if "\\n" in repr(value) else None
    text = yaml.safe_dump(
        [value],
        default_flow_style=True,
        default_style=style,
        sort_keys=False,
        allow_unicode=True,
        width=1 << 30,
    )
    return text.strip()[1:-1]
