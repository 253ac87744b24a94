"""A user's own jump law, held as many atoms and as tables made from them."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpupricer.arrays import Complexes, Floats
from gpupricer.errors import InputError
from gpupricer.models.law import Law
from gpupricer.vectors import Coefficients, Functions, LookupTable, V

logger = logging.getLogger("gpupricer")

_CELLS = 4096
_FINEST = 1e-3
_PER_AXIS = _CELLS / np.log1p(64 / _FINEST)
"""Each side of the kernel's table has cells that are even in log(1 + |log strike| / _FINEST)."""

_FARTHEST = 200.0
"""A density is followed this far out in the log jump."""

_POWERS = np.union1d(np.sinh(np.linspace(-13, 13, 521)) / 2, [-1, 0, 0.49, 0.5, 0.51, 1, 2])
"""Moments are exact at these. Between them a chord is too high, which keeps a tail bound safe."""

_LOWEST_PEAK, _LEAST_GAIN = 0.05, 1e-3
"""A lower resonance dies out within a few jumps, and one that gains less repeats an earlier one."""

_SHORTEST = 1e-5
"""No grid tells apart jumps that are shorter than this."""

_NO_CHANCE = 1e-15
"""Rarer jumps move no price."""

_TAYLOR_TERMS = 16
"""Enough for double precision, in a phase of at most pi / 4."""


def _knots(cells: int) -> Floats:
    return np.asarray(_FINEST * np.expm1(np.arange(cells + 1) / _PER_AXIS))


class JumpLaw(Law):
    """A law for the logarithm of the jump, to be passed as `model` with a `jump_intensity`.

    Make one with `from_density` or `from_table`. The other members are not public.
    """

    name = "JumpLaw"

    def __init__(self, sizes: Floats, probabilities: Floats) -> None:
        order = np.argsort(sizes)
        order = order[probabilities[order] > 0]
        self._sizes, self._chances = sizes[order], probabilities[order] / probabilities.sum()
        exponents = (np.log(self._chances) + power * self._sizes for power in _POWERS)
        self._log_moments = np.array(
            [e.max() + np.log(np.exp(e - e.max()).sum()) for e in exponents]
        )
        tilted = self._chances * np.exp(self._sizes)
        self.table = np.concatenate(
            [
                _tabulate(self._sizes, self._chances),
                _tabulate(-self._sizes[::-1], tilted[::-1] / tilted.sum()),
            ]
        )
        lowest = self._sizes[self._chances.cumsum() > _NO_CHANCE][0]
        highest = self._sizes[tilted[::-1].cumsum()[::-1] > _NO_CHANCE * tilted.sum()][-1]
        self._ends = np.array([min(lowest, -_SHORTEST), max(highest, _SHORTEST)])
        self._octaves = _moments_by_octave(self._sizes, self._chances)
        (sizes,), (chances,) = self.quadrature(np.zeros((1, 1)), 15.0, 1024)
        self._frequencies, self._coherences = _resonances(sizes, chances * np.exp(sizes / 2))

    @classmethod
    def from_table(cls, sizes: ArrayLike, probabilities: ArrayLike) -> "JumpLaw":
        """Jumps of a few `sizes`, each the logarithm of the factor on the spot.

        >>> crashes = JumpLaw.from_table([-0.25, -0.05, 0.04], [0.1, 0.5, 0.4])
        """
        try:
            sizes, chances = np.asarray(sizes, np.float64), np.asarray(probabilities, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"sizes and probabilities must be numbers: {error}") from None
        if sizes.ndim != 1 or sizes.shape != chances.shape or not len(sizes):
            raise InputError(
                f"sizes and probabilities must be two lists of one length, "
                f"not of the shapes {sizes.shape} and {chances.shape}."
            )
        if not (np.abs(sizes) <= 10).all():
            raise InputError(
                f"sizes has {sizes[~(np.abs(sizes) <= 10)][0]}; each is the logarithm of a jump's "
                "factor, and must be from -10 to 10 for a law with a finite mean."
            )
        if not (chances >= 0).all() or abs(chances.sum() - 1) > 1e-6:
            raise InputError(
                f"probabilities must not be negative and must sum to 1; the least is "
                f"{chances.min():g} and they sum to {chances.sum():.9g}."
            )
        return cls(sizes, chances)

    @classmethod
    def from_density(
        cls, density: Callable[[Any], Any], support: tuple[float, float] | None = None
    ) -> "JumpLaw":
        """Log jumps with this `density`, which is taken as zero outside any `support`.

        The function may take an array or one number. It may have kinks and steps.

        >>> uniform = JumpLaw.from_density(lambda x: 2.5, support=(-0.3, 0.1))
        """
        low, high = np.clip(
            support if support is not None else (-np.inf, np.inf), -_FARTHEST, _FARTHEST
        )
        if not low < high:
            raise InputError(f"support is {support}; it must be (lowest, highest) log jump.")
        side = _knots(2 * _CELLS)
        sizes, weights = _integrate(density, np.unique(np.clip([-side, side], low, high)))
        tilted = weights * np.exp(sizes)
        if not tilted[sizes > _FARTHEST / 2].sum() <= 1e-9 * min(tilted.sum(), 1.0):
            raise InputError(
                "The density's upper tail is too heavy: the jump has no finite mean, so the spot "
                "has no forward. It must fall faster than exp(-x), or be cut off with `support`."
            )
        if abs(weights.sum() - 1) > 1e-3:
            raise InputError(
                f"The density integrates to {weights.sum():.6g}, not 1. Normalise it, or if it is "
                "a narrow spike, use JumpLaw.from_table."
            )
        if abs(weights.sum() - 1) > 1e-7:
            logger.warning("The density integrates to %.9g, and was scaled to 1.", weights.sum())
        return cls(sizes, weights)

    def __repr__(self) -> str:
        return f"<JumpLaw with a mean log jump of {self._sizes @ self._chances:.4g}>"

    def parameters(self, columns: Mapping[str, Floats], count: int) -> Floats:
        """One column, which is 1 where a trade has the dual law."""
        return np.zeros((count, 1))

    def moment(self, parameters: Floats, power: Floats) -> Floats:
        dual = parameters[:, 0]
        power = np.where(dual > 0, 1 - power, power)
        logarithm = np.interp(power, _POWERS, self._log_moments, left=np.inf, right=np.inf)
        return np.asarray(np.exp(logarithm - dual * self._log_moments[_POWERS == 1]))

    def characteristic(self, parameters: Floats, power: Complexes) -> Complexes:
        step, rows = power[1].imag, []
        for is_dual in parameters[:, 0]:
            sizes = -self._sizes if is_dual else self._sizes
            chances = self._chances * np.exp(is_dual * self._sizes)
            weights = chances / chances.sum() * np.exp(power[0].real * sizes)
            rows.append(_fourier_sums(step * sizes, weights, len(power)))
        return np.array(rows)

    def log_moments(self, parameters: Floats) -> Floats:
        """The dual law's are taken as the mirror image, which for short jumps they are."""
        moments: Floats = self._octaves[:, None] * np.ones((len(parameters), 1))
        moments[1] *= 1 - 2 * parameters
        return moments

    def resonances(self, parameters: Floats) -> tuple[Floats, Floats]:
        rows = len(parameters), 1
        return np.tile(self._frequencies, rows), np.tile(self._coherences, rows)

    def dual(self, parameters: Floats) -> Floats:
        return 1 - parameters

    def sample(self, parameters: Floats, random: np.random.Generator, count: int) -> Floats:
        return random.choice(self._sizes, count, p=self._chances)

    def quadrature(self, parameters: Floats, reach: float, cells: int) -> tuple[Floats, Floats]:
        """The atoms gathered into cells, each cell's at their mean."""
        share = self._chances.cumsum()
        low, high = self._sizes[share.searchsorted([np.exp(-reach), share[-1] - np.exp(-reach)])]
        cell = np.linspace(low, high, cells + 1).searchsorted(self._sizes).clip(0, cells)
        weights = np.bincount(cell, self._chances)
        sizes = np.bincount(cell, self._chances * self._sizes)[weights > 0] / weights[weights > 0]
        rows = len(parameters), 1
        return np.tile(sizes, rows), np.tile(weights[weights > 0], rows)

    def coefficients(self, parameters: Floats) -> Floats:
        """Where its table begins, and its `span`."""
        ends = np.where(parameters > 0, -self._ends[::-1], self._ends)
        return np.hstack([parameters * (2 * _CELLS), ends])

    @staticmethod
    def span(coefficients: Floats, least: float) -> tuple[float, float, float]:
        return coefficients[1], coefficients[2], 0.0

    @staticmethod
    def kernel(
        xp: Functions[V],
        log_strike: V,
        inverse: V,
        coefficients: Coefficients[V],
        table: LookupTable,
    ) -> V:
        above = log_strike >= 0.0
        position = xp.log(1.0 + xp.abs(log_strike) * (1 / _FINEST)) * _PER_AXIS
        position = xp.where(position < _CELLS - 1e-9, position, _CELLS - 1e-9)
        cell = xp.floor(position)
        first = 4.0 * (cell + xp.where(above, 0.0, 1.0 * _CELLS) + coefficients[0])
        value = xp.lookup(table, first)
        for power in range(1, 4):
            value = value * (position - cell) + xp.lookup(table, first + power)
        return xp.where(above, value * inverse * inverse, value)


def _integrate(density: Callable[[Any], Any], edges: Floats) -> tuple[Floats, Floats]:
    """Gauss's points and weights for a density, halving the cells with a kink or step."""
    points, weights = np.polynomial.legendre.leggauss(3)
    # Lobatto's rule sees the ends of a cell, which Gauss's never does.
    checks = np.array([-1 + 1e-9, -(0.2**0.5), 0.2**0.5, 1 - 1e-9])
    middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    sizes, masses = [], []
    for depth in range(30):
        at = middle[:, None] + half[:, None] * np.concatenate([points, checks])
        values = _evaluate(density, at) * half[:, None]
        rough = np.abs(values[:, :3] @ weights - values[:, 3:] @ [1, 5, 5, 1] / 6) > 1e-13
        rough &= depth < 29 and len(middle) < 100_000
        sizes.append(at[~rough, :3].ravel())
        masses.append((values[~rough, :3] * weights).ravel())
        if not rough.any():
            break
        middle = np.concatenate([(middle - half / 2)[rough], (middle + half / 2)[rough]])
        half = np.tile(half[rough] / 2, 2)
    return np.concatenate(sizes), np.concatenate(masses)


def _evaluate(density: Callable[[Any], Any], at: Floats) -> Floats:
    with np.errstate(all="ignore"):
        try:
            values = np.broadcast_to(np.asarray(density(at.ravel()), np.float64), at.size)
        except (TypeError, ValueError):  # A function of one number.
            values = np.vectorize(density, otypes=[np.float64])(at.ravel())
    # Far out, a formula such as (x > 0) * exp(-25 * x) gives zero times infinity.
    values = np.where(np.isnan(values) & (np.abs(at.ravel()) > 2), 0.0, values)
    wrong = ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        raise InputError(
            f"The density is {values[wrong][0]:g} at {at.ravel()[wrong][0]:.6g}; it must be finite "
            "and not negative. Give its `support` if it holds only on an interval."
        )
    return values.reshape(at.shape)


def _moments_by_octave(sizes: Floats, chances: Floats) -> Floats:
    """The second, third and fourth, of the jumps between each two powers of 2."""
    _, octave = np.unique(np.frexp(np.abs(sizes).clip(_SHORTEST, 1))[1], return_inverse=True)
    return np.array([np.bincount(octave, chances * sizes**power) for power in (2, 3, 4)])


def _fourier_sums(angles: Floats, weights: Floats, count: int) -> Complexes:
    """The sums of `weights * exp(i k angles)` for k below `count`.

    Each angle goes to the nearest node of an FFT, and Taylor's series makes up the rest.
    """
    nodes = 1 << (4 * count).bit_length()
    position = angles * nodes / (2 * np.pi)
    nearest = np.rint(position)
    node, rest = nearest.astype(np.int64) % nodes, position - nearest
    sums, factor = np.zeros(count, np.complex128), np.ones(count, np.complex128)
    for order in range(1, _TAYLOR_TERMS + 1):
        sums += factor * np.fft.rfft(np.bincount(node, weights, nodes))[:count].conj()
        weights = weights * rest
        factor *= 2j * np.pi * np.arange(count) / (nodes * order)
    return sums


def _resonances(sizes: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The peaks of E[cos(w log Y)] that are higher than any before them: frequencies and heights.

    A lower peak leaves a smaller ripple than one that coarser grids have already had to resolve.
    """
    weights = weights / weights.sum()
    frequencies = np.arange(0.0, 100.0, 0.02) / np.sqrt(weights @ sizes**2 + 1e-18)
    mean = np.cos(np.outer(frequencies, sizes)) @ weights
    peaks = 1 + ((mean[1:-1] > mean[:-2]) & (mean[1:-1] >= mean[2:])).nonzero()[0]
    to_beat = np.maximum.accumulate(np.append(_LOWEST_PEAK, mean[peaks]))[:-1]
    peaks = peaks[mean[peaks] > to_beat + _LEAST_GAIN]
    return frequencies[peaks], mean[peaks]


def _tabulate(sizes: Floats, chances: Floats) -> Floats:
    """Cubics for `Law.kernel` on each cell above a strike of 1, there times strike^2, and below."""
    jump, distance = np.exp(sizes), _knots(_CELLS)
    per_cell = (distance + _FINEST) / _PER_AXIS

    def from_the_right(terms: Floats, log_strike: Floats) -> Floats:
        sums: Floats = np.append(terms[::-1].cumsum()[::-1], 0.0)[sizes.searchsorted(log_strike)]
        return sums

    k = np.exp(distance)
    mean, share, inverse = (from_the_right(chances * f, distance) for f in (jump, 1.0, 1 / jump))
    above = mean / 2 - k * share + k * k * inverse / 2, (k * k * inverse - k * share) * per_cell

    k, below_strike = np.exp(-distance), sizes.searchsorted(-distance)
    mean, share = (np.append(0.0, (chances * f).cumsum())[below_strike] for f in (jump, 1.0))
    value = from_the_right(chances * 2 * np.sinh(sizes / 2) ** 2, -distance)
    value += share * (1 / k - 1) - mean * (1 / k**2 - 1) / 2
    below = value, (k * share - mean) / k**2 * per_cell

    cubics = []
    for value, slope in (above, below):
        rise, start, end = np.diff(value), slope[:-1], slope[1:]
        cubics.append(
            np.column_stack([start + end - 2 * rise, 3 * rise - 2 * start - end, start, value[:-1]])
        )
    return np.concatenate(cubics).ravel()
