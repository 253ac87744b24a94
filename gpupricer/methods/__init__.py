"""Ways to price: one method a file, behind the protocol in `method.py`."""

from gpupricer.methods.fast import Fast
from gpupricer.methods.fourier import Fourier
from gpupricer.methods.method import Method
from gpupricer.methods.monte_carlo import MonteCarlo
from gpupricer.methods.paper import Paper

_METHODS: tuple[type[Method], ...] = (
    Fast,
    Fourier,
    Paper,
    MonteCarlo,
)

METHODS = {method.name: method for method in _METHODS}
