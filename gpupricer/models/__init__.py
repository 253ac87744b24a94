"""Jump laws, one a file, behind the protocol in `law.py`."""

from gpupricer.models.exponential import Hyperexponential, Kou
from gpupricer.models.law import Law
from gpupricer.models.merton import BlackScholes, Merton

MODELS: dict[str, Law] = {
    "black_scholes": BlackScholes(),
    "merton": Merton(),
    "kou": Kou(),
    "hyperexponential": Hyperexponential(),
}
