"""Currencies, as people write them."""

import re

_OTHER_CODES = {
    "USD": ("USc", "USd", "USX"),
    "GBP": ("GBp", "GBX"),
    "EUR": ("EUc", "EUX"),
    "ZAR": ("ZAc", "ZAC"),
    "ILS": ("ILA",),
    "CNY": ("CNH",),
}
"""Under which a price may be quoted that is paid in the first: its cents, or its offshore form."""

_NAMES = {
    "USD": r"u\.?s\.? ?(\$|dollars?)",
    "EUR": "€|euros?",
    "GBP": "£|(pounds? )?sterling",
    "JPY": "(japanese )?yen",
}
"""Those that stand for one currency only, as `$` and `¥` do not."""

_NO_CODES = ("nan", "nil", "tba", "tbc", "tbd")


def as_code(text: str) -> str:
    """A currency's name as its code, a placeholder as no text, and any other text as it is."""
    named = (code for code, pattern in _NAMES.items() if re.fullmatch(pattern, text, re.I))
    return "" if text.casefold() in _NO_CODES else next(named, text)


def compare(own: str, quoted: str) -> tuple[bool, bool]:
    """Whether two currencies may differ, and must: "Euro" may be EUR, but is no code."""
    codes = _code(own), _code(quoted)
    if all(codes):
        return (codes[0] != codes[1],) * 2
    return bool(own and quoted) and own.casefold() != quoted.casefold(), False


def codes_paid_in(currency: str) -> tuple[str, ...]:
    """Those of the prices that need no exchange rate to be paid in it."""
    families = ((main, *others) for main, others in _OTHER_CODES.items())
    return next((codes for codes in families if _code(currency) in codes), (currency,))


def _code(text: str) -> str | None:
    """The currency's code, if the text is one or starts with one, as "usd/bbl" does."""
    code = re.match(r"[A-Za-z]{3}(?=$|\s*[/(]|\s+per\b)", text)
    if code is None:
        return None
    # GBp and USc are a hundredth of GBP and USD.
    is_cents = re.fullmatch("[A-Z]{2}[pcd]", code[0])
    return code[0] if is_cents else code[0].upper().replace("RMB", "CNY")
