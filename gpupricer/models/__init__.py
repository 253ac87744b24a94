"""Jump laws, one a file, behind the protocol in `law.py`."""

from gpupricer.models.exponential import Hyperexponential, Kou
from gpupricer.models.law import Law
from gpupricer.models.merton import BlackScholes, Merton

_LAWS: tuple[Law, ...] = (
    BlackScholes(),
    Merton(),
    Kou(),
    Hyperexponential(),
)

MODELS = {law.name: law for law in _LAWS}
