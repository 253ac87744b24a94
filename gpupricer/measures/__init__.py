"""What is worked out beside the price: one measure a file, behind the protocol in `measure.py`."""

from gpupricer.measures.buckets import Buckets
from gpupricer.measures.details import Details
from gpupricer.measures.explain import Explain
from gpupricer.measures.greeks import Greeks
from gpupricer.measures.implied_volatility import ImpliedVolatility
from gpupricer.measures.measure import AnyMeasure
from gpupricer.measures.scenarios import ScenarioProfits
from gpupricer.measures.strikes import SolvedStrike
from gpupricer.measures.var import HistoricalProfits

MEASURES: tuple[type[AnyMeasure], ...] = (
    SolvedStrike,
    Greeks,
    ImpliedVolatility,
    ScenarioProfits,
    Details,
    Buckets,
    Explain,
    HistoricalProfits,
)
"""In the order of their columns."""

SWITCHES = {measure.switch: measure for measure in MEASURES if measure.switch}


def switched_on(switch: str) -> str:
    """As it is typed."""
    choices = SWITCHES[switch].choices
    return f"{switch}={choices[0] if len(choices) == 1 else 'true'}"
