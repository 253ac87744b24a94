"""Jump laws, one a file, behind the protocol in `law.py`."""

from gpupricer.models.exponential import Hyperexponential, Kou
from gpupricer.models.law import Law
from gpupricer.models.levy.cgmy import Cgmy, VarianceGamma
from gpupricer.models.levy.nig import Nig
from gpupricer.models.merton import BlackScholes, Merton

_LAWS: tuple[Law, ...] = (
    BlackScholes(),
    Merton(),
    Kou(),
    Hyperexponential(),
    VarianceGamma(),
    Nig(),
    Cgmy(),
)

MODELS = {law.name: law for law in _LAWS}
LEVY_MODELS = tuple(law.name for law in _LAWS if law.is_levy)
