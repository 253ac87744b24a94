"""Web pages that open offline. Whatever a user typed is escaped."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jinja2

from gpupricer.notices import counted
from gpupricer.version import __version__


def render(
    template: Path, filters: Mapping[str, Callable[..., str]] | None = None, **context: Any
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


def _short(text: str | None, length: int = 60) -> str:
    text = "\N{EN DASH}" if text is None else text
    return text if len(text) <= length else text[: length - 1] + "\N{HORIZONTAL ELLIPSIS}"
