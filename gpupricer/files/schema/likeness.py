"""Whether a column that looks like one of ours has its meaning and its unit too.

Advice is pasted with little checking, so it maps a column only where both are plain.
"""

import re
from collections.abc import Collection
from statistics import median

import numpy as np

from gpupricer.book.columns import QUOTES_FILE
from gpupricer.column import Column, Kind
from gpupricer.files.plain import BASIS_POINT, PERCENT
from gpupricer.files.schema.samples import Sample, is_date, is_number, sizes, words_of

_MONEY = r"\b(usd|eur|gbp|jpy|chf|cny|dollars?|euros?|cents?)\b"
_NO_LEVEL = r"\b(basis|spread|diff\w*|returns?|strike|premium)\b"
_NO_SIGMA = (
    r"(?<!log )\bnormal|bachelier|\bbps?\b|varian|daily|vol of|skew|spread"
    rf"|\b\d*(rr|bf)\d*\b|reversal|fly\b|{_MONEY} (per )?(bbl|gal|mt|t|oz|mmbtu|mwh)\b"
)
_NO_UNITS = r"\b(lots?|contracts?|000s?|thousands?|millions?|mm|kb\w*|kt|per|daily|d|day)\b"
_BARE_NOTIONAL = "notional(?!.*(qty|quantity|volume|units|bbl|mt|mmbtu|mwh|oz))"
_NO_ZERO_RATE = r"\b(par|swap|coupon|simple|annual\w*|semi\w*|forward|fwd|lease|freight|spread)\b"
_MULTIPLE = r"multipl|\b(mult|factor|ratio|scale|times|level|new|target)\b"
_NOT_ADDED = rf"\brel(ative)?\b|{_MULTIPLE}"

_OTHER_MEANINGS = {
    "spot": rf"{_NO_LEVEL}|\b(forward|fwd|option|trade|deal|average|avg|entry|market value)\b",
    "forward": rf"{_NO_LEVEL}|\b(points?|pts|pips)\b|^\d+ ?(mo?|yr?|wk?|months?|years?)$",
    "price": _NO_LEVEL,
    "premium": r"\b(strike|spot|underlying|index|forward|fwd|fut\w*|btc|eth|ticks?)\b",
    "strike": r"\b(moneyness|delta|offset|spread|ratio)\b",
    "maturity": r"\b(months?|mo|weeks?|days?|dte)\b",
    "quantity": f"{_NO_UNITS}|{_MONEY}|{_BARE_NOTIONAL}",
    "long_short": r"\bc ?pty\b|counterparty|client|customer",
    "payment_date": "prem",
    "expiry_date": r"\b(contract|fut\w*|underlying)\b",
    "dividend_yield": rf"^(div(idends?)?|q)$|{_MONEY}",
    "sigma": _NO_SIGMA,
    "implied_volatility": _NO_SIGMA,
    "contract_sigma": _NO_SIGMA,
    "forward_sigma": _NO_SIGMA,
    "term_sigma": rf"{_NO_SIGMA}|forward|fwd",
    "rate": _NO_ZERO_RATE,
    "zero_rate": _NO_ZERO_RATE,
    "spot_shift": rf"^price shift$|\b(abs\w*|points?|pts|ticks?|log)\b|{_MONEY}|{_MULTIPLE}",
    "sigma_shift": rf"{_NOT_ADDED}|\bpercent\b",
    "rate_shift": _NOT_ADDED,
    "jump_intensity_shift": _NOT_ADDED,
}
"""For our columns, the words of a header that holds something else, or is in another unit."""

_SIGNS = str.maketrans({"%": " percent ", "$": " usd ", "€": " eur ", "£": " gbp "})
_MOVE = r"shift|shock|bump|move|stress|change|chg|return"
_RELATIVE = r"\brel(ative)?\b|return"

_MOST_VOLATILITY = 500
"""In percent. A "Vol" above this is a volume."""

_TRADED = (
    r"\b(est\w*|actual|total|tot|daily|day|today|trad\w+|prior|prev\w*|cum\w*|avg|24h"
    r"|globex|pit|block|screen|cleared|exch\w*|lots?|contracts)\b"
)
_BESIDE_VOLUME = r"open ?int|^(oi|int|high|low)$"

_OF_CURVES = ("term_sigma", "contract_sigma")
"""Beside a contract's price, a bare "Vol" in whole numbers is as often a volume."""

_FEW_YEARS = 2
"""Whole numbers beyond this may be months or days."""

_LEAST_DISCOUNT = 0.25
"""A "Discount" below this is a rate."""


def _words(header: str) -> str:
    return re.sub(r"\bpct\b", "percent", words_of(header.translate(_SIGNS)))


def says_otherwise(column: Column, header: str) -> bool:
    """Whether the header itself shows another meaning or unit than our column's."""
    name = "premium" if column is QUOTES_FILE["price"] else column.name
    return name in _OTHER_MEANINGS and bool(re.search(_OTHER_MEANINGS[name], _words(header)))


def _may_be_volume(header: str, sample: Sample) -> bool:
    """Exchanges shorten volume as others do volatility, and count it in whole numbers."""
    words = _words(header)
    is_bare = re.search(r"\bvols?\b", words) and not re.search("impl|atm|iv|percent", words)
    is_count = all(size.is_integer() for size in sizes(sample))
    return bool(is_bare) and is_count and not any("%" in text for text in sample)


def is_volume(header: str, sample: Sample, beside: Collection[str]) -> bool:
    """`beside` has the table's other headers."""
    if sample and not is_number(sample):
        return any(re.fullmatch(r"[\d.,]+ ?[KMB]", text) for text in sample)
    if not sample or median(sizes(sample)) > _MOST_VOLATILITY:
        return bool(sample)
    return _may_be_volume(header, sample) and bool(
        re.search(_TRADED, words_of(header))
        or max(sizes(sample)) > _MOST_VOLATILITY
        or any(re.search(_BESIDE_VOLUME, words_of(other)) for other in beside)
    )


def scale_of(column: Column, header: str, sample: Sample) -> float | None:
    """What makes those cells ours, or None if that is uncertain."""
    if says_otherwise(column, header):
        return None
    if column.kind is not Kind.NUMBER or not sample:
        return 1.0
    if is_date(sample) or not is_number(sample):
        return None
    words, found = _words(header), sizes(sample)
    has_signs = any("%" in text for text in sample)
    if column.name.endswith("_shift") and not re.search(_MOVE, words) and "percent" not in words:
        return None  # It may be the new level.
    if column.suspect is None:
        return 1.0 if not has_signs and _is_as_ours(column, words, found) else None
    if column.name in _OF_CURVES and _may_be_volume(header, sample):
        return None
    scale = 1.0 if has_signs else _scale_of_fraction(column, words, found)
    return scale if scale and scale * median(found) < column.suspect else None


def _is_as_ours(column: Column, words: str, found: list[float]) -> bool:
    """For a figure that is no fraction, and so takes no scale."""
    middle = median(found)
    if re.search(r"\b(percent|bps?)\b", words) or not column.admits(np.array(middle)):
        return False
    if column.name == "maturity" and all(size.is_integer() for size in found):
        return "year" in words or max(found) <= _FEW_YEARS
    return column.name != "discount_factor" or middle >= _LEAST_DISCOUNT


def _scale_of_fraction(column: Column, words: str, found: list[float]) -> float | None:
    """For cells with no % sign."""
    assert column.suspect
    if re.search(r"\b(bps?|basis points?)\b", words):
        return BASIS_POINT
    if re.search(r"\b(percent|points?|pts)\b", words):
        # A workbook holds 0.3 where it shows 30%, whatever the header says.
        return PERCENT if max(found) >= min(column.suspect, 1) else None
    if column.name == "spot_shift" and not re.search(_RELATIVE, words):
        return None  # It may be in the units of the price.
    if column.name.endswith("_shift"):  # Its size does not tell points from basis points.
        return 1.0 if max(found) < column.suspect else None
    return PERCENT if median(found) >= column.suspect else 1.0
