"""What the plot of a sweep and that of a history have in common."""

import io
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from gpupricer.errors import InputError, suggestion
from gpupricer.measures import SWITCHES, switched_on

MOST_LINES, MOST_MARKERS = 10, 30

_FORMATS = (".png", ".svg", ".pdf", ".jpg")


def check_picture(path: Path, column: str, columns: Sequence[str]) -> None:
    """Refuse, before any work, one that could not be drawn."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(
            f"plot={path} has no known format. End it in one of {', '.join(_FORMATS)}."
        )
    if column not in columns or column in ("status", "message"):
        needs = f" Columns are added by {', '.join(map(switched_on, SWITCHES))}."
        raise InputError(
            f"plot_column is {column!r}, which is not a numeric "
            f"result.{suggestion(column, columns)}{needs}"
        )


def drawing() -> AbstractContextManager[None]:
    """Text is never read as mathematics, whatever dollar signs it has."""
    return rc_context({"text.parse_math": False, "svg.fonttype": "none"})


def rendered(figure: Figure, path: Path) -> bytes:
    """In the format of this path."""
    figure.savefig(picture := io.BytesIO(), format=path.suffix[1:].lower(), dpi=130)
    return picture.getvalue()
