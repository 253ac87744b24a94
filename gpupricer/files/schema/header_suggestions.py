"""What a column of another name probably holds. A guess may stop a run, but is never read."""

import re
from collections.abc import Collection, Mapping, Sequence
from statistics import median
from typing import Any

from gpupricer.book.columns import CURVES_FILE, NAME_COLUMNS, Name
from gpupricer.column import Column, Kind, squash
from gpupricer.files.recipes import Recipe
from gpupricer.files.schema import roles
from gpupricer.files.schema.likeness import is_volume, scale_of
from gpupricer.files.schema.samples import Sample, is_date, is_most, is_number, sizes, words_of

_VOLATILITY = r"\b(i?vols?|iv|atmf?)\b|volat|sigma|(impl\w*|atm)vol"
_RATE = (
    r"\b(r|ir|rfr?|ois|rates?|yields?|yld|sonia|estr)\b|zero|interest|sofr|libor|euribor|risk ?free"
)
_FORWARD = r"forward|fwd|\bfut(ures?)?\b|outright"
_ANY_FIGURE = r"\b(mid|mark|value|quote|bid|ask|offer|level)\b"
_PRICE = (r"settle|\bsett?\b", "^close$", "clos(e|ing)", "last", r"price|\bpx\b", _ANY_FIGURE)
_UNIT = r"\b(usd|eur|gbp|bbl|mmbtu|mwh)\b"
_UNDERLYING = r"symbol|ticker|\bric\b|commodity|product|asset|underl|index|instrument|security|name"

_HEADERS: dict[str, tuple[str, ...]] = {
    "trade_id": (r"^(trade|deal|ticket)? ?(id|no|number|ref|reference)$",),
    "underlying": (_UNDERLYING,),
    "option_type": ("",),
    "long_short": ("",),
    "fixing_frequency": ("",),
    "strike": (r"strike|^k$|exercise price",),
    "quantity": (r"^(qty|volume|notional|units|size)\b",),
    "expiry_date": (r"expir|^exp\b|matur|exercise", r"\bend\b"),
    "maturity": (r"expir|matur|tenor|years|^(t|ttm)$",),
    "average_start_date": (r"start|first|begin|\bfrom\b",),
    "payment_date": (r"pay|settle",),
    "currency": (r"^(ccy|curr?)$",),
    "calendar": (r"calendar|exchange|\bmic\b",),
    "scenario": (r"scenario|name|^id$",),
    "as_of": (r"^(?!.*(expir|matur|contract|deliver))",),
    "date": (r"expir|matur|^date", r"date|day|time", ""),
    "forward_sigma": (f"(forward|fwd).*({_VOLATILITY})",),
    "term_sigma": (_VOLATILITY,),
    "sigma": (_VOLATILITY,),
    "implied_volatility": (_VOLATILITY,),
    "discount_factor": (r"discount(?! rate)|\bdfs?\b",),
    "forward": (_FORWARD, *_PRICE, _UNIT),
    "zero_rate": (_RATE,),
    "rate": (_RATE,),
    "spot": ("spot|underlying price", *_PRICE),
    "price": ("fix", *_PRICE),
    "spot_shift": ("spot|price",),
    "sigma_shift": (_VOLATILITY,),
    "rate_shift": (_RATE,),
}
"""For our columns, what other headers have in them, from the likeliest down. An empty pattern
leaves it to the cells. Where a header could be several of our columns, it is the first."""

_OF_THE_MARKET = r"spot|underl|\bref|\bfut|index|clos"
"""In a book, any other price is likelier the option's own."""

_DAY_OF_DATA = r"\b(trade|business|valuation|curve|quote|run|report|as of)\b(?<!last trade)"
"""Such a date is not that of a point on a curve."""

_OTHER_FIGURE = re.compile(
    r"change|chg|prev|prior|hist|reali[sz]ed|open int|\boi\b|volume|\b(fx|exchange|div\w*|days?)\b"
    r"|convenience|borrow|repo|carry|roll|\b(lots?|size)\b"
)
"""A header with one of these is no price, rate or volatility of ours, whatever else it says."""

_SMALL_RATE, _SMALL_SIGMA = 0.25, 1.0
"""Below these, a figure such as "Mid" is taken for a rate, or beside a sigma for another one."""

_SIGNS = {"1": "long", "+1": "long", "+": "long", "P": "long", "-1": "short", "-": "short"}
"""Marks of a side that are too terse to be read without the user's word."""


def second_of(header: str, columns: Collection[str]) -> str | None:
    """Our column, if the header is its name and a 2, as for a spread's second leg."""
    return next((name for name in columns if squash(header) == f"{squash(name)}2"), None)


def _fits(column: Column, header: str, sample: Sample) -> bool:
    if column.kind is Kind.WORD:
        return is_most(sum(column.word_number(text) >= 0 for text in sample), sample)
    if column.kind is Kind.DATE:
        return is_date(sample, numbered=bool(re.search("date|expir|matur", header)))
    if is_date(sample) or column.kind is Kind.TEXT:
        return not is_date(sample) and (column.name == "trade_id" or not is_number(sample))
    return is_number(sample) and (column.name == "quantity" or not _OTHER_FIGURE.search(header))


def volumes(samples: Mapping[str, Sample]) -> list[str]:
    """The headers that look like a volatility's, but are not."""
    return [
        header
        for header, sample in samples.items()
        if re.search(_VOLATILITY, words_of(header)) and is_volume(header, sample, samples)
    ]


def is_forward(header: str, sample: Sample) -> bool:
    words = words_of(header)
    return bool(re.search(_FORWARD, words)) and _fits(CURVES_FILE["forward"], words, sample)


def is_points(header: str) -> bool:
    return bool(re.search(r"\b(points?|pts|pips)\b", words_of(header)))


def _is_no_forward(words: str, sample: Sample, present: Collection[str]) -> bool:
    """A header such as "Bid" may be of any figure, so its size must tell."""
    small = _SMALL_SIGMA if "term_sigma" in present else _SMALL_RATE
    return bool(re.fullmatch(_ANY_FIGURE, words)) and median(sizes(sample)) < small


def guess_columns(
    role: roles.Role,
    present: Collection[str],
    samples: Mapping[str, Sample],
    known: Collection[str],
) -> dict[str, str]:
    """For our columns that are not `present`, the headers among the samples that they may be.

    A header or cells that are `known` names tell too.
    """
    left = {header: words_of(header) for header, sample in samples.items() if sample}
    unlike = {*volumes(samples), *(header for header in left if second_of(header, role.columns))}
    left = {header: words for header, words in left.items() if header not in unlike}
    guesses: dict[str, str] = {}
    for name, patterns in _HEADERS.items():
        if name not in role.columns or (name == "as_of" and name not in role.keys):
            continue
        if name == "average_start_date" and role is not roles.BOOK:
            continue  # Beside a quote, a start is likelier the day of its listing.
        if (
            name == "forward"
            and role is roles.HISTORY
            and not {"as_of", "date"} <= {*present, *guesses}
        ):
            continue  # With one date a row, a price is the spot.
        column = role.columns[name]
        likely = [
            header
            for pattern in patterns
            for header, words in left.items()
            if re.search(pattern, words) and _fits(column, words, samples[header])
        ]
        if name == "underlying":
            likely = [h for h in left if any(Name(text) in known for text in samples[h])] + likely
        if name == "forward":
            likely += [h for h in left if Name(h) in known and is_number(samples[h])]
            likely = [h for h in likely if not _is_no_forward(left[h], samples[h], present)]
        if name == "spot" and role is roles.BOOK:
            likely = [h for h in likely if re.search(_OF_THE_MARKET, left[h])]
        if name == "date" and role.perishable:
            likely = [h for h in likely if not re.search(_DAY_OF_DATA, left[h])]
        likely.sort(key=lambda header: scale_of(column, header, samples[header]) is None)
        if likely and name not in present:
            guesses[name] = likely[0]
            del left[likely[0]]
        # A second volatility or rate must not pass for a price, as "Mid Vol" would.
        if patterns in ((_VOLATILITY,), (_RATE,)):
            left = {header: words for header, words in left.items() if header not in likely}
    return guesses


def changes_for(
    recipe: Recipe,
    guesses: Mapping[str, str],
    missing: Collection[str],
    samples: Mapping[str, Sample],
    known: Collection[str],
) -> dict[str, Any]:
    """The keys of a source file that map the safe guesses, and supply other `missing` columns."""
    role, columns, values = recipe.role, dict(guesses), {}
    spare = [h for h, sample in samples.items() if h not in columns.values() and is_number(sample)]
    is_wide = role is roles.FIXINGS and any(Name(header) in known for header in spare)
    if is_wide:
        return {"columns": {name: header for name, header in columns.items() if name == "date"}}
    if role is roles.HISTORY and (nearby := _nearby_contracts(samples)):
        dates = {name: header for name, header in columns.items() if name == "as_of"}
        return {"columns": dates, "wide": {_name_for(recipe, known): nearby}}
    for name in set(NAME_COLUMNS).intersection(missing, role.keys) - columns.keys():
        values[name] = _name_for(recipe, known)
    spare = [
        h for h in spare if role.wide and _may_be_level(role.columns[role.wide], h, samples[h])
    ]
    if role.wide in missing and spare and not set(columns) & set(role.values):
        named = [
            header for header in spare if squash(header) in squash(values.get("underlying", ""))
        ]
        header = (named or spare)[0]
        is_rate = role is roles.CURVES and median(sizes(samples[header])) < _SMALL_RATE
        columns["zero_rate" if is_rate else str(role.wide)] = header
    scales = {
        name: scale_of(role.columns[name], header, samples.get(header, ()))
        for name, header in columns.items()
    }
    columns = {name: header for name, header in columns.items() if scales[name]}
    scale = {name: factor for name, factor in scales.items() if factor not in (None, 1)}
    signs = {
        text: _SIGNS[text]
        for text in samples.get(columns.get("long_short", ""), ())
        if text in _SIGNS
    }
    words = {"long_short": signs} if signs else {}
    return {"columns": columns, "values": values, "scale": scale, "words": words}


def _nearby_contracts(samples: Mapping[str, Sample]) -> list[str]:
    """Headers that differ only in a number that counts from 1, as CL1 and CL2 do."""
    families: dict[str, dict[int, str]] = {}
    for header in (header for header, sample in samples.items() if is_number(sample)):
        if len(numbers := re.findall(r"\d+", header)) == 1:
            families.setdefault(re.sub(r"\d+", "", header), {})[int(numbers[0])] = header
    ranked = [
        own
        for own in families.values()
        if sorted(own) == [*range(1, len(own) + 1)] and len(own) > 1
    ]
    return [ranked[0][rank] for rank in sorted(ranked[0])] if len(ranked) == 1 else []


def _may_be_level(column: Column, header: str, sample: Sample) -> bool:
    words = words_of(header)
    is_other = _OTHER_FIGURE.search(words) or re.search(f"{_VOLATILITY}|^(open|high|low)$", words)
    return not is_other and scale_of(column, header, sample) is not None


def _name_for(recipe: Recipe, known: Collection[str]) -> str:
    """The run's only one, or the one that the file is named after."""
    stem = squash(recipe.path.stem if recipe.path else "")
    likely = [name for name in known if len(known) == 1 or squash(name) in stem]
    return str(likely[0]) if len(likely) == 1 else "NAME"


def header_for(recipe: Recipe, samples: Sequence[Sample], known: Collection[str]) -> dict[str, Any]:
    """The keys of a source file for a history or a list of holidays that has no header."""
    role = recipe.role
    if "date" not in role.keys:
        return {}
    header: list[str] = []
    for place, sample in enumerate(samples, 1):
        name = "date" if is_date(sample) else role.wide if is_number(sample) else role.keys[0]
        header.append(name if name and name not in header else f"column_{place}")
    missing = [name for name in role.keys if name not in (*header, *recipe.values)]
    return {"header": header} | changes_for(recipe, {}, missing, {}, known)
