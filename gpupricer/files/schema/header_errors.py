"""Headers that stop the run: ours that are missing, and others that it would be wrong to ignore."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from gpupricer.book.columns import BROKER_COLUMNS, LATER_NAMES
from gpupricer.column import squash
from gpupricer.errors import InputError
from gpupricer.files.recipes import AS_UNUSED, Mendable, Recipe
from gpupricer.files.schema import header_suggestions, roles
from gpupricer.files.schema.likeness import scale_of
from gpupricer.files.schema.samples import Sample
from gpupricer.notices import listed

_OTHER_NAMES = {
    "dividend_yield": "div dividend dividends div_yield dividend_rate q yield "
    "foreign_rate convenience_yield",
    "fixings": "n_fixings num_fixings number_of_fixings fixing_count observations",
    "sigma": "vol volatility",
    "spot": "spot_price",
    "rate": "interest_rate risk_free_rate",
    "quantity": "qty",
    "long_short": "buy_sell side direction",
    "payment_date": "pay_date settlement_date",
    "average_start": "averaging_start",
    "average_end": "averaging_end",
    "average_end_date": "averaging_end_date",
    "spot_shift": "spot",
    "sigma_shift": "sigma vol_shift",
    "rate_shift": "rate",
    "jump_intensity_shift": "jump_intensity intensity_shift",
    "discount_factor": "df discount",
    "forward": "fwd forward_price",
    "contract_date": "contract_expiry futures_expiry underlying_expiry",
    "ask": "offer",
}
"""Names that other systems give to our columns. They are refused, not adopted: units may differ."""

_ANY_SLIP_IS_SAFE = ("trade_id", *LATER_NAMES)
"""A header near one of these is only named as unused: an id moves no price, and many files that
are read rightly have headers like the others."""

_FAMILIES = {
    "sigma": ("sigma", "term_sigma", "forward_sigma", "contract_sigma"),
    "rate": ("rate", "zero_rate", "discount_factor"),
    "forward": ("forward",),
}
"""The figures that market data must not lose in silence, and our columns that give each."""

_MEANINGS = {
    "term_sigma": " A term_sigma runs from today, a forward_sigma from the previous date, and a "
    "contract_sigma is that of one futures contract.",
    "zero_rate": " A zero_rate is continuously compounded.",
}

_WAY_OUT = f"or list it {AS_UNUSED}"


def figures_in(names: Collection[str]) -> set[str]:
    """The families of figures that these columns give."""
    return {family for family, members in _FAMILIES.items() if set(members) & set(names)}


@dataclass(frozen=True)
class Found:
    """What a table was found to have."""

    recipe: Recipe
    where: str
    headers: Sequence[str]
    """As typed."""
    names: Collection[str]
    """Our columns."""
    filled: Collection[str]
    """Those of them with any value."""
    samples: Mapping[str, Sample]
    """Of the unknown columns, by header."""
    known: Collection[str]
    """The names that the run has for what the rows are about."""

    def require(self, missing: Sequence[str]) -> None:
        if not missing:
            return
        guesses = self._guesses()
        dated = [header for header in self.headers if squash(header) == "date"]
        if "as_of" in missing and dated:  # A vendor's one date is the day of the price.
            guesses.setdefault("as_of", dated[0])
        if "maturity" in missing and "expiry_date" in guesses:
            missing = ["expiry_date" if name == "maturity" else name for name in missing]
        fault = f"has no column {listed(missing)}."
        if not self.names:
            fault = f"has none of the known columns in its header, and needs {listed(missing)}."
        safe = guesses.keys() - self._uncertain(guesses)
        hints = (f" {guesses[name]!r} looks like {name}." for name in missing if name in safe)
        remedy = " Add what is missing, or say in a source file where it is."
        raise self._refusal("".join([fault, *hints, remedy]), guesses, missing)

    def check(self, has_rows: bool, supplied: Collection[str], judged: Collection[str]) -> None:
        """Other inputs give the `supplied` figures, and `judged` headers are checked row by row."""
        role = self.recipe.role
        wanted = [*role.keys, *["price"] * (role is roles.FIXINGS)]
        wanted += [group[0] for group in role.one_of if set(group).isdisjoint(self.names)]
        if role is roles.QUOTES and "strike" in wanted:
            self._require_atm()
        self.require([name for name in wanted if name not in self.names])
        self._refuse_misspellings(judged)
        if role is roles.SCENARIOS:
            self._refuse_other_shifts()
            self._require_values(self.names)
        elif role.perishable and has_rows:
            supplied = _FAMILIES if role is roles.QUOTES else supplied  # It is to give no others.
            self._refuse_lost_figures(supplied)
            self._require_values(self.filled)
        elif role.perishable and self.recipe.where:
            raise InputError(f"{self.where} has no rows{self.recipe.choice()}. Is it up to date?")

    def _require_atm(self) -> None:
        if wings := [name for name in BROKER_COLUMNS if name in self.names]:
            raise InputError(
                f"{self.where} has {listed(wings)}, but no atm. Name or map the volatility at the "
                "money as atm, not as implied_volatility. If the figures are percentages, give "
                f"atm, {listed(wings)} each a scale of 0.01 in a source file."
            )

    def _require_values(self, usable: Collection[str]) -> None:
        values = self.recipe.role.values
        if not set(values) & set(usable):
            raise self._refusal(
                f"has nothing usable: it needs values under any of {listed(values, 6)}.",
                self._guesses(),
            )

    def _guesses(self) -> dict[str, str]:
        present = {*self.filled}
        for members in (*_FAMILIES.values(), ("maturity", "expiry_date")):
            present |= set(members) if present & set(members) else set()
        return header_suggestions.guess_columns(self.recipe.role, present, self.samples, self.known)

    def _uncertain(self, guesses: Mapping[str, str]) -> list[str]:
        """Our columns from which the guesses may differ in meaning or unit."""
        columns = self.recipe.role.columns
        return [
            name
            for name, header in guesses.items()
            if scale_of(columns[name], header, self.samples.get(header, ())) is None
        ]

    def _refusal(
        self, fault: str, guesses: Mapping[str, str], missing: Collection[str] = ()
    ) -> Mendable:
        role = self.recipe.role
        if role.wide and not set(role.values) & set(self.filled):
            missing = [*missing, role.wide]
        changes = header_suggestions.changes_for(
            self.recipe, guesses, missing, self.samples, self.known
        )
        for name in self._uncertain(guesses):
            column = role.columns[name]
            fault += (
                f" {guesses[name]!r} may differ in meaning or unit from {name} ({column.help}), "
                f"which is {column.allowed()}. Map it only if it is that."
            )
        return Mendable(
            f"{self.where} {fault} The columns found are {listed(self.headers, 50)}.",
            changes,
            {"columns": "our name: their header, as a guess", "values": "the same in every row"},
        )

    def _refuse_stand_in(self, header: str, name: str) -> Mendable:
        if name == "term_sigma" and "contract" in header.lower():
            name = "contract_sigma"
        others = {ours: theirs for ours, theirs in self._guesses().items() if theirs != header}
        return self._refusal(
            f"has a column {header!r} that looks like {name}, and none named so. Ignoring it could "
            "give wrong prices: rename or map it if that is what it holds, in our units, "
            f"{_WAY_OUT}.{_MEANINGS.get(name, '')}",
            others | {name: header},
        )

    def _refuse_misspellings(self, judged: Collection[str]) -> None:
        role = self.recipe.role
        absent = [name for name in role.columns if name not in (*self.names, *_ANY_SLIP_IS_SAFE)]
        absent = [name for name in absent if name != "date"]  # Where it is needed, it is a key.
        # Another of its group would outrank such a column, or be outranked and leave it idle.
        served = {name for group in role.one_of if {*group} & {*self.filled} for name in group}
        absent = [name for name in absent if name not in served]
        judged = {*judged, *(f"d_{name}" for name in role.columns)}  # A result may be a book.
        judged |= {
            header for header in self.samples if header_suggestions.second_of(header, role.columns)
        }
        judged |= set(header_suggestions.volumes(self.samples))
        for header in (header for header in self.samples if header not in judged):
            # A unit in brackets, as in "Dividend yield (%)", may or may not scale the values.
            bare = squash(re.sub(r"[(\[].*?[)\]]", "", header))
            if role is roles.CURVES and squash(header) == "sigma":
                raise self._refuse_stand_in(header, "term_sigma")
            for name in absent:
                if nearly(bare, squash(name)) or bare in _other_names(name):
                    raise self._refuse_stand_in(header, name)

    def _refuse_lost_figures(self, supplied: Collection[str]) -> None:
        lost = _FAMILIES.keys() - figures_in(self.filled) - set(supplied)
        for name, header in self._guesses().items():
            if name == "forward" and header_suggestions.is_points(header):
                raise self._refuse_forward(header, "forward points. Give outright forwards")
            if figures_in([name]) & lost:
                raise self._refuse_stand_in(header, name)
        if self.recipe.role is roles.MARKET and "forward" in lost:
            for header, sample in self.samples.items():
                if header_suggestions.is_forward(header, sample):
                    raise self._refuse_forward(header, "a forward. Give forwards with their dates")

    def _refuse_forward(self, header: str, what: str) -> InputError:
        """One that no source file can map."""
        return InputError(
            f"{self.where} has a column {header!r} that is not read, and looks like {what} in "
            f"market.curves, {_WAY_OUT}. The columns found are {listed(self.headers, 50)}."
        )

    def _refuse_other_shifts(self) -> None:
        guessed = [header for name, header in self._guesses().items() if name.endswith("_shift")]
        moves = [header for header in guessed if re.search("(?i)shock|bump|move", header)]
        for header in (one for one in self.samples if "shift" in one.lower() or one in moves):
            raise self._refusal(
                f"has a column {header}; the shifts are {listed(self.recipe.role.values)}. Rename "
                f"or map it, {_WAY_OUT}.",
                self._guesses(),
            )


def _other_names(name: str) -> list[str]:
    return [squash(other) for other in _OTHER_NAMES.get(name, "").split()]


def nearly(typed: str, known: str) -> bool:
    """Within one slip of the keyboard, or two for a long name. A short one must start alike."""
    slips = 2 if len(known) >= 10 else 1
    if abs(len(typed) - len(known)) > slips or (len(known) < 6 and typed[:1] != known[0]):
        return False
    # The distance of Damerau and Levenshtein, in which swapping two letters is one slip.
    rows = [list(range(len(known) + 1))]
    for i, letter in enumerate(typed, 1):
        row = [i]
        for j, other in enumerate(known, 1):
            row.append(min(row[-1] + 1, rows[-1][j] + 1, rows[-1][j - 1] + (letter != other)))
            if i > 1 and j > 1 and (letter, typed[i - 2]) == (known[j - 2], other):
                row[-1] = min(row[-1], rows[-2][j - 2] + 1)
        rows.append(row)
    return rows[-1][-1] <= slips
