"""Text that is no CSV, told by its top lines, so that a refusal can call it what it is."""

import re
from collections import Counter
from collections.abc import Sequence

_PROLOGUE = r"(?i)<(\?xml|!doctype|!--|html)"
_END_TAG = r"</[\w:.-]+\s*>|/>"
_HTML = r"(?i)<!doctype html|<html|<t[dhr][\s>]"

_GAP = r"(?<=[^\s,;|]) {2,}(?=[^\s,;|])"
"""Between two cells. Spaces beside a separator are only padding."""


def markup_of(top: Sequence[str]) -> str | None:
    """XML or HTML. Some vendors' CSV has headers such as <DATE>, but it closes no tag."""
    text = "".join(top).lstrip()
    if not text.startswith("<") or not (re.match(_PROLOGUE, text) or re.search(_END_TAG, text)):
        return None
    return "HTML" if re.search(_HTML, text) else "XML"


def is_lined_up(top: Sequence[str], separator: str) -> bool:
    """Whether most lines have a gap that starts or ends at one place, and the file no separator.

    Commas that group thousands can pass for one, but then other gaps line up too.
    """
    lines = [line.rstrip() for line in top if line.strip()]
    gaps = [gap for line in lines for gap in re.finditer(_GAP, line)]
    starts, ends = Counter(gap.start() for gap in gaps), Counter(gap.end() for gap in gaps)
    shared = [sum(2 * count > len(lines) for count in edges.values()) for edges in (starts, ends)]
    return sum(shared) > 0 if separator == " " else max(shared) > 1


def has_ragged_words(top: Sequence[str]) -> bool:
    """Whether spaces alone can't tell the cells apart, as where some are blank."""
    return len({len(line.split()) for line in top if re.search(_GAP, line)}) > 1
