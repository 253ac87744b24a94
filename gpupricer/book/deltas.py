"""Deltas as brokers label them."""

import math
import re
import unicodedata

_AT_THE_MONEY = re.compile(r"atmf?|atthemoney|50d(elta)?")
_SIZE, _SIDE = r"(?P<size>\d\d?(\.\d+)?)(d|delta|δ)?", r"(?P<side>c|call|p|put)"
_WINGS = re.compile(_SIZE + _SIDE), re.compile(_SIDE + _SIZE)


def delta_of_label(label: str) -> float:
    """Of one such as 25P, 10 delta call or ATM. A put's is negative, and any other text NaN."""
    text = re.sub(r"[\s_]|(?<=\w)-", "", unicodedata.normalize("NFKC", label).casefold())
    if _AT_THE_MONEY.fullmatch(text):
        return 0.5
    found = next(filter(None, (form.fullmatch(text) for form in _WINGS)), None)
    if not found or float(found["size"]) < 1:  # 0.25P may be a fraction or a percentage.
        return math.nan
    return float(found["size"]) / (-100 if found["side"].startswith("p") else 100)
