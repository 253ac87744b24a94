"""Web pages that open offline. Whatever a user typed is escaped."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from gpupricer.arrays import Floats
from gpupricer.notices import counted
from gpupricer.version import __version__

MOST_TICKS = 5


def render(
    template: Path, filters: Mapping[str, Callable[..., Any]] | None = None, **context: Any
) -> str:
    """The template extends `page.html`."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, Path(__file__).parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,}".format, "counted": counted, "short": _short}
    environment.filters |= filters or {}
    return environment.get_template(template.name).render(context, version=__version__)


def round_ticks(low: float, high: float) -> Floats:
    """For an axis: multiples of 1, 2 or 5 times a power of ten."""
    least = (high - low) / MOST_TICKS
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least][0]
    return np.asarray(step * np.arange(np.ceil(low / step), np.floor(high / step) + 1))


def _short(text: str | None, length: int = 60) -> str:
    text = "\N{EN DASH}" if text is None else text
    return text if len(text) <= length else text[: length - 1] + "\N{HORIZONTAL ELLIPSIS}"
