"""Ways to price: one method a file, behind the protocol in `method.py`."""

from gpupricer.engines.engine import Method
from gpupricer.engines.fourier import Fourier
from gpupricer.engines.monte_carlo import MonteCarlo
from gpupricer.engines.paper import Paper
from gpupricer.engines.pde.fast import Fast

_METHODS: tuple[type[Method], ...] = (
    Fast,
    Fourier,
    Paper,
    MonteCarlo,
)

METHODS = {method.name: method for method in _METHODS}
