"""Opens a run's inputs, each with what the others have shown."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from gpupricer.book.columns import MARKET_FILE, Name
from gpupricer.files.parts import Context
from gpupricer.files.reading import Source
from gpupricer.files.recipes import Recipe, advising
from gpupricer.files.refusals import figures_in

_ORDER = ("book", "curves", "market", "fixings", "holidays", "scenarios")
"""The market file ranks below the first two, and wide fixings need all the underlyings."""


def open_sources(
    recipes: Mapping[str, list[Recipe]],
    today: int | None,
    typed: Collection[str],
    named: Mapping[str, Collection[str]],
) -> dict[str, Source]:
    """`typed` has the columns that the run gives beside any book, and `named` their names."""
    alone = sum(recipe.path is not None for some in recipes.values() for recipe in some) == 1
    sources: dict[str, Source] = {}
    for role in (role for role in _ORDER if role in recipes):
        known = names_in(sources, "calendar" if role == "holidays" else "underlying", named)
        higher = [name for source in sources.values() for name in source.filled_columns()]
        context = Context(today, known, figures_in([*typed, *higher]) if role == "market" else ())
        sources[role] = Source([replace(one, alone=alone) for one in recipes[role]], context)
    return {role: sources[role] for role in recipes}


def names_in(
    sources: Mapping[str, Source], column: str, named: Mapping[str, Collection[str]]
) -> Collection[str]:
    """The run's underlyings or calendars: those `named`, and those of the book and the market."""
    tables = [sources[role].labels(column) for role in ("book", "market") if role in sources]
    return dict.fromkeys(Name(name) for some in (named.get(column, ()), *tables) for name in some)


def require_book_columns(
    sources: Mapping[str, Source], overridden: Collection[str], supplied: set[str]
) -> None:
    """A column that every row needs is a fault of a file, not of each row."""
    for part in sources["book"].parts:
        present = {*part.names, *overridden}
        if "underlying" in present:
            present |= supplied
        needed = ["model", "option_type", "spot", "rate", "sigma"]
        needed += [] if present & {"floating_strike", "payoff"} else ["strike"]
        needed += [] if "expiry_date" in present else ["maturity"]
        missing, at_fault = [name for name in needed if name not in present], part
        if "market" in sources and (of_market := [n for n in missing if n in MARKET_FILE]):
            own = [name for name in missing if name not in of_market]
            missing = ["underlying"] * ("underlying" not in present) + own
            if not missing:
                missing, at_fault = of_market, sources["market"].parts[0]
        with advising(at_fault.recipe):
            at_fault.found.require(missing)
