"""What trades are to be priced on, and to what tolerance."""

from dataclasses import dataclass

from gpupricer.backends.backend import Backend


@dataclass(frozen=True)
class PricingRequest:
    backend: Backend
    tolerance: float
    """As a fraction of spot."""
