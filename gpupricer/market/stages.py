"""The markets on the way from an earlier day's to today's, one cause at a time."""

from collections.abc import Mapping
from contextlib import nullcontext

from gpupricer.book.columns import JUMP_COLUMNS
from gpupricer.files.blends import Blend
from gpupricer.files.reading import Source
from gpupricer.market.data import MarketData
from gpupricer.notices import silence

LEVELS = ("market", "curves", "quotes")
"""The inputs that change from day to day."""

_SIGMA = {"sigma", "correlation_decay", "forward_sigma", "term_sigma", "contract_sigma"}
_JUMPS = {"model", *JUMP_COLUMNS}
_RATES = {"rate", "dividend_yield", "discount_factor", "zero_rate"}


def stages_of(
    today: MarketData, sources: Mapping[str, Source], day: int, named: Mapping[str, Source]
) -> list[MarketData]:
    """The market on that `day`, and then today's after each cause from the fixings on.

    An input that is not `named` for the earlier day is today's. In the later markets, whatever was
    paid since that day is still due.
    """
    assert today.today is not None
    now = {role: sources[role] for role in LEVELS if role in sources}
    before = {role: Blend([(source, source.names)]) for role, source in (now | dict(named)).items()}
    with nullcontext() if named else silence():
        earlier = today.on(day, {**before, **named}, day)
    last = today.still_due_from(day)
    if not named:
        return [earlier, *[last] * 5]

    # A discount factor runs from its file's own day. Unless it is today's too, its rate is kept.
    if "curves" in named and (factors := before["curves"].discount_factors()):
        later = (
            Blend([(now["curves"], now["curves"].names)]).discount_factors()
            if "curves" in now
            else {}
        )
        unchanged = {name for name in factors if factors[name] == later.get(name)}
        before["curves"] = before["curves"].with_zero_rates(day, unchanged)

    def blended(lagging: set[str]) -> dict[str, Source]:
        """With these columns from the earlier day."""
        found: dict[str, Source] = {}
        for role in {"market", "curves"} & before.keys():
            own = [(now[role], set(now[role].names) - lagging)] if role in now else []
            found[role] = Blend([(before[role], lagging), *own])
        return found

    with silence():
        carried = today.on(today.today, before, day)
        between = [
            today.on(today.today, blended(lagging), day)
            for lagging in (_SIGMA | _JUMPS | _RATES, _JUMPS | _RATES, _RATES)
        ]
    # Each day's quotes keep the volatilities that they have under that day's forwards.
    for stage, quoted in zip(between, (carried, today, today), strict=True):
        stage.quoting = quoted.quoting
    return [earlier, carried, *between, last]
