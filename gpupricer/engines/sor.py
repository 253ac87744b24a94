"""Successive over-relaxation, the paper's own solver, in red-black order for arrays."""

from gpupricer.backends.namespace import DeviceArray, Namespace

_SWEEPS_A_CHECK = 10
_MOST_SWEEPS = 20_000
_TOLERANCE = 1e-13


class OverRelaxation:
    """A `Tridiagonal` for systems whose first and last rows are already solved."""

    def __init__(self, xp: Namespace) -> None:
        self.xp = xp

    def solve(
        self, lower: DeviceArray, diagonal: DeviceArray, upper: DeviceArray, right: DeviceArray
    ) -> None:
        xp, size = self.xp, right.shape[1]
        below, above, target = lower / diagonal, upper / diagonal, right / diagonal
        # Young's best factor, for a bound on the spectral radius of Jacobi's iteration.
        radius = xp.minimum(xp.max(xp.abs(below) + xp.abs(above), axis=1, keepdims=True), 0.9999)
        factor = 2 / (1 + xp.sqrt(1 - radius * radius))
        for sweep in range(1, _MOST_SWEEPS + 1):
            for first in (1, 2):
                own, left, after = (slice(first + by, size - 1 + by, 2) for by in (0, -1, 1))
                change = target[:, own] - below[:, own] * right[:, left]
                change -= above[:, own] * right[:, after]
                change -= right[:, own]
                right[:, own] += factor * change
            if sweep % _SWEEPS_A_CHECK == 0 and not bool(xp.any(xp.abs(change) > _TOLERANCE)):
                return
        has_failed = xp.max(xp.abs(change), axis=1, keepdims=True) > _TOLERANCE
        right[...] = xp.where(has_failed, float("nan"), right)
