"""A YAML file as lists, mappings and texts, with its anchors written out."""

from typing import Any, NamedTuple

from gpupricer.errors import InputError
from gpupricer.files.formats.encodings import find_encoding, open_text
from gpupricer.files.pinned import PinnedFile

MOST_CHARACTERS = 10_000_000
"""With every anchor written out. Ten lines of anchors of anchors can stand for gigabytes."""

_LEAST_SIZE = 10
"""Characters that any value counts as, since short ones take as long to copy as long ones."""

MOST_LEVELS = 300
"""Of nesting, in which each merge is one. Python's stack has room for no more."""


class _Extent(NamedTuple):
    characters: int
    levels: int


def read_yaml(file: PinnedFile) -> Any:
    """None if it is empty."""
    import yaml

    try:
        with open_text(file, find_encoding(file)) as stream:
            root = yaml.compose(stream.read(), yaml.SafeLoader)
        if root is None:
            return None
        _measure(root, file, {})
        return _as_typed(root, file)
    except RecursionError:
        raise _too_deep(file) from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}," if mark else ""
        problem = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise InputError(
            f"{file}{line} is not YAML ({problem}). Indent with spaces, and put single quotation "
            "marks round any text with a brace, a comma, a colon or a % sign in it."
        ) from None


def _too_deep(file: PinnedFile) -> InputError:
    return InputError(f"{file} is nested too deeply: the limit is {MOST_LEVELS} levels.")


def _at(node: Any, file: PinnedFile) -> str:
    return f"{file}, line {node.start_mark.line + 1},"


def _measure(node: Any, file: PinnedFile, known: dict[Any, _Extent | None]) -> _Extent:
    """Refuse what is past a limit, visiting each node once. One that is still open has None."""
    if node.id == "scalar":
        return _Extent(max(len(node.value), _LEAST_SIZE), 0)
    if node in known:
        if extent := known[node]:
            return extent
        raise InputError(f"{_at(node, file)} has an anchor that refers to itself.")
    known[node] = None
    children = node.value if node.id == "sequence" else [n for pair in node.value for n in pair]
    extents = [_measure(child, file, known) for child in children]
    characters = _LEAST_SIZE + sum(one.characters for one in extents)
    levels = 1 + max((one.levels for one in extents), default=0)
    if characters > MOST_CHARACTERS:
        raise InputError(
            f"{_at(node, file)} is too large with its anchors written out: the limit is "
            f"{MOST_CHARACTERS:,} characters."
        )
    if levels > MOST_LEVELS:
        raise _too_deep(file)
    extent = known[node] = _Extent(characters, levels)
    return extent


def _as_typed(node: Any, file: PinnedFile) -> Any:
    """Every scalar as its text. YAML's own types would make NO false, and 007 seven."""
    if node.id == "scalar":
        return None if node.tag.endswith(":null") else node.value
    if node.id == "sequence":
        return [_as_typed(item, file) for item in node.value]
    own: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key, value in node.value:
        if key.id != "scalar":
            raise InputError(
                f"{_at(key, file)} has a key that is not text. Put quotation marks round it."
            )
        content = _as_typed(value, file)
        if key.tag.endswith(":merge"):
            mappings = content if isinstance(content, list) else [content]
            if not all(isinstance(mapping, dict) for mapping in mappings):
                raise InputError(f"{_at(key, file)} merges what is no mapping, or list of them.")
            for mapping in reversed(mappings):  # The first of a list outranks the others.
                merged |= mapping
        elif key.value in own:
            raise InputError(f"{_at(key, file)} gives {key.value} a second time. Keep one of them.")
        else:
            own[key.value] = content
    return merged | own
