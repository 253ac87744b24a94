"""Opens a run's inputs, each with what the others have shown."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from gpupricer.files.parts import Context, Part
from gpupricer.files.reading import Source
from gpupricer.files.recipes import Recipe, advising
from gpupricer.files.refusals import figures_in

_ORDER = ("book", "curves", "market", "fixings", "holidays", "scenarios")
"""The market file ranks below the first two, and wide fixings need all the underlyings."""


def open_sources(
    recipes: Mapping[str, list[Recipe]],
    today: int | None,
    typed: Collection[str],
    underlyings: Collection[str],
) -> dict[str, Source]:
    """`typed` has the columns, and `underlyings` the names, that the run gives beside any book."""
    alone = sum(recipe.path is not None for some in recipes.values() for recipe in some) == 1
    sources: dict[str, Source] = {}
    known, supplied = dict.fromkeys(underlyings), figures_in(typed)
    for role in (role for role in _ORDER if role in recipes):
        context = Context(today, dict(known), supplied if role == "market" else ())
        source = Source([replace(recipe, alone=alone) for recipe in recipes[role]], context)
        sources[role] = source
        if role in ("book", "market"):
            known |= source.underlyings
        if role in ("book", "curves"):
            supplied |= figures_in(source.filled & source.role.columns.keys())
    return {role: sources[role] for role in recipes}


def require_book_columns(part: Part, overridden: Collection[str], supplied: set[str]) -> None:
    """A column that every row needs is a fault of the file, not of each row."""
    present = {*part.names, *overridden}
    if "underlying" in present:
        present |= supplied
    needed = ["model", "option_type", "spot", "rate", "sigma"]
    needed += [] if present & {"floating_strike", "payoff"} else ["strike"]
    needed += [] if "expiry_date" in present else ["maturity"]
    missing = [name for name in needed if name not in present]
    if set(missing) & supplied:
        missing = ["underlying", *(name for name in missing if name not in supplied)]
    with advising(part.recipe):
        part.found.require(missing)
