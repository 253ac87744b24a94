"""Ways to price: one engine a file, behind the protocol in `engine.py`."""

from gpupricer.engines.engine import Engine
from gpupricer.engines.fourier import Fourier
from gpupricer.engines.monte_carlo import MonteCarlo
from gpupricer.engines.paper import Paper
from gpupricer.engines.pde.fast import Fast

_ENGINES: tuple[type[Engine], ...] = (
    Fast,
    Fourier,
    Paper,
    MonteCarlo,
)

ENGINES = {method.name: method for method in _ENGINES}
