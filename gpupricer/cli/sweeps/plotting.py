"""A sweep as a picture: lines for one swept number, a heat map for two, and panels beyond."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from gpupricer.book.columns import BOOK, JUMP_COLUMNS
from gpupricer.errors import InputError
from gpupricer.files.output.writing import flattened
from gpupricer.notices import logger, printable
from gpupricer.runs.report.pictures import (
    MOST_LINES,
    MOST_MARKERS,
    check_picture,
    drawing,
    rendered,
)

MOST_PANELS, MOST_TICKS = 16, 8
_LETTERS_AN_INCH = 14
"""In the caption, with room for wide ones."""


def check(path: Path, column: str, columns: Sequence[str], swept: Sequence[str]) -> None:
    """Refuse, before any work, a picture that could not be drawn."""
    if not swept:
        raise InputError(
            "plot= needs a key with several values, such as contract.strike=90,100,110."
        )
    check_picture(path, column, columns)


def draw(
    table: pl.DataFrame, swept: Sequence[str], column: str, path: Path, fixed: Mapping[str, Any]
) -> bytes:
    """The picture, in the format of this path. `fixed` has inputs that are not in the table."""
    with drawing():
        figure = make_figure(table, swept, column)
        _add_caption(figure, {**fixed, **_fixed_inputs(table)})
        return rendered(figure, path)


def _fixed_inputs(table: pl.DataFrame) -> dict[str, Any]:
    """The trade's columns that have one value. A model's parameter is empty under the others."""
    inputs = flattened(table[:, [name for name in BOOK if name in table.columns]])
    values = {
        cells.name: (cells.drop_nulls() if cells.name in JUMP_COLUMNS else cells).unique()
        for cells in inputs
    }
    fixed = {name: one[0] for name, one in values.items() if len(one) == 1 and name != "trade_id"}
    if "jump_intensity" in values and "jump_intensity" not in fixed and "model" in values:
        pairs = inputs.select("model", "jump_intensity").drop_nulls().unique(maintain_order=True)
        if pairs["model"].is_unique().all():
            fixed |= {f"jump_intensity ({model})": rate for model, rate in pairs.iter_rows()}
    schedules = {"fixings", "fixing_times", "expiry_date"}.intersection(values)
    if all(name in fixed and not fixed[name] for name in schedules):
        fixed["fixings"] = "continuous"
    return fixed


def _add_caption(figure: Figure, inputs: Mapping[str, Any]) -> None:
    joint = "\N{NO-BREAK SPACE}"
    items = [
        f"{name}{joint}={joint}{_text(value)}"
        for name, value in inputs.items()
        if value is not None
    ]
    if items:
        width, height = figure.get_size_inches()
        lines = textwrap.wrap(f"Fixed: {', '.join(items)}", int(_LETTERS_AN_INCH * width))
        figure.set_size_inches(width, height + 0.15 * len(lines))
        figure.supxlabel("\n".join(lines).replace(joint, " "), fontsize=8, color="0.3")


def make_figure(table: pl.DataFrame, swept: Sequence[str], column: str) -> Figure:
    table = table.with_columns(table[column].cast(pl.Float64, strict=False))
    levels = {key: _levels(table[key]) for key in swept}
    keys = [key for key in swept if len(levels[key]) > 1] or list(swept[:1])
    # The numbers with the most values get the axes, and words get the lines or the panels.
    keys.sort(key=lambda key: (not table[key].dtype.is_numeric(), -len(levels[key])))
    across, up, by = keys[0], keys[1] if keys[1:] else None, keys[2:]
    heat = up is not None and (table[up].dtype.is_numeric() or len(levels[up]) > MOST_LINES)
    panels = table.partition_by(by, maintain_order=True) if by else [table]
    title = None
    if len(panels) > MOST_PANELS:
        title = f"{MOST_PANELS} of {len(panels):,} panels, evenly chosen"
        logger.warning("The plot shows %s. The table has them all.", title)
        chosen = np.linspace(0, len(panels) - 1, MOST_PANELS).round().astype(int)
        panels = [panels[index] for index in chosen]
    wide = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    high = math.ceil(len(panels) / wide)
    figure = Figure(
        figsize=(3.4 * wide + 1.4, 2.9 * high + 0.6) if by else (7, 4.6), layout="constrained"
    )
    grid = figure.subplots(high, wide, squeeze=False, sharey=True).ravel()
    for axes, panel in zip(grid, panels, strict=False):
        if up and heat:
            mesh = _heat_map(axes, panel, levels, across, up, column, table[column])
        else:
            _lines(axes, panel, levels[across], across, up, column)
        axes.set_xlabel(across)
        if axes.get_subplotspec().is_first_col():
            axes.set_ylabel(up if heat else column)
        axes.set_title(", ".join(f"{key} = {_text(panel[key][0])}" for key in by), fontsize=10)
    for axes in grid[len(panels) :]:
        axes.remove()
    if heat:
        figure.colorbar(mesh, ax=list(grid[: len(panels)]), label=column)
    elif up:
        grid[0].legend(title=up, frameon=False)
    if title:
        figure.suptitle(title)
    return figure


def _levels(values: pl.Series) -> pl.Series:
    distinct = values.unique(maintain_order=True)
    if values.dtype.is_numeric():
        return distinct.drop_nulls().sort()
    return distinct.cast(pl.String).fill_null("empty")


def _text(value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else printable(str(value))
    return text if len(text) <= 30 else f"...{text[-27:]}"


def _places(values: pl.Series, levels: pl.Series) -> pl.Series:
    values = values if values.dtype.is_numeric() else values.cast(pl.String).fill_null("empty")
    return values.replace_strict(levels, pl.int_range(len(levels), eager=True), default=None)


def _label_ticks(axis: Any, levels: pl.Series) -> None:
    ticks = range(0, len(levels), math.ceil(len(levels) / MOST_TICKS))
    axis.set_ticks(list(ticks), [_text(levels[tick]) for tick in ticks])


def _lines(
    axes: Any, panel: pl.DataFrame, levels: pl.Series, across: str, by: str | None, column: str
) -> None:
    numeric = levels.dtype.is_numeric()
    for line in panel.partition_by(by, maintain_order=True) if by else [panel]:
        x = (line[across] if numeric else _places(line[across], levels)).to_numpy()
        order = np.argsort(x)
        style = ("-" if numeric else "") + ("o" if len(x) <= MOST_MARKERS or not numeric else "")
        y, label = line[column].to_numpy(), _text(line[by][0]) if by else None
        axes.plot(x[order], y[order], style, markersize=4, label=label)
    if not numeric:
        _label_ticks(axes.xaxis, levels)
    elif len(levels) > 2 and levels[0] > 0 and levels[len(levels) // 2] < 0.1 * levels[-1]:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)


def _heat_map(
    axes: Any,
    panel: pl.DataFrame,
    levels: dict[str, pl.Series],
    across: str,
    up: str,
    column: str,
    every: pl.Series,
) -> Any:
    """A cell for each point, however the values are spaced. One with no result is blank."""
    x, y = (_places(panel[key], levels[key]) for key in (across, up))
    cells = pl.DataFrame({"x": x, "y": y, "z": panel[column]}).drop_nulls()
    image = np.full((len(levels[up]), len(levels[across])), np.nan)
    image[cells["y"].to_numpy(), cells["x"].to_numpy()] = cells["z"].to_numpy()
    colours = {"vmin": every.min(), "vmax": every.max()}
    mesh = axes.imshow(image, origin="lower", aspect="auto", interpolation="nearest", **colours)
    _label_ticks(axes.xaxis, levels[across])
    _label_ticks(axes.yaxis, levels[up])
    return mesh
