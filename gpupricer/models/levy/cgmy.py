"""The CGMY law, whose density is C exp(-M x) / x^(1 + Y) above zero, with G for M below it.

Variance gamma is the case Y = 0. See P. Carr, H. Geman, D. Madan and M. Yor, "The Fine Structure of
Asset Returns" (2002).
"""

from collections.abc import Mapping

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.cells import Cells
from gpupricer.column import Column, Search
from gpupricer.models.levy.law import INDEX, TAILS, LevyLaw, Powers, gamma, raised


def _log1p(x: Powers) -> Powers:
    """NumPy's own loses the digits of a small complex number."""
    if not np.iscomplexobj(x):
        return np.log1p(x)
    size = np.log1p(x.real * (2 + x.real) + x.imag**2) / 2
    return np.asarray(size + 1j * np.arctan2(x.imag, 1 + x.real))


def _bend(x: Powers, index: Floats) -> Powers:
    """((1 + x)^Y - 1 - Y x) / (Y (Y - 1)), in a form that holds at Y = 0 and at Y = 1."""
    is_high = index > 0.5
    rest = index - is_high + 1e-100
    power = np.expm1(rest * _log1p(x)) / rest
    return ((1 + x * is_high) * power - x) / (index - ~is_high)


class TemperedStable(LevyLaw):
    """All but how the parameters are given."""

    def cumulant(self, parameters: Floats, power: Powers) -> Powers:
        scale, down, up, index = parameters
        down_side, up_side = (
            raised(rate, index)
            * (_bend(sign * power / rate, index) - power * _bend(sign / rate, index))
            for sign, rate in ((1, down), (-1, up))
        )
        return np.asarray(scale * gamma(2 - index) * (down_side + up_side))

    def side_moments(self, parameters: Floats, order: int) -> Floats:
        scale, power = parameters[:, :1], order - parameters[:, INDEX:]
        return np.asarray(scale * gamma(power) / raised(parameters[:, TAILS], power))

    def mixing(self, parameters: Floats, excess: Floats) -> Floats:
        scale, index = parameters[:, :1], parameters[:, INDEX:]
        return np.asarray(scale / gamma(1 + index) * raised(excess, index))

    def onset(self, parameters: Floats) -> Floats:
        return parameters[:, INDEX]

    def is_sampled_exactly(self, parameters: Floats) -> Flags:
        return np.asarray(parameters[:, INDEX] == 0)

    def increments(self, parameters: Floats, random: np.random.Generator, years: Floats) -> Floats:
        """At Y = 0 each side is a gamma process."""
        scale, down, up, _ = parameters
        rises, falls = (random.standard_gamma(scale * years) / rate for rate in (up, down))
        return np.asarray(rises - falls + scale * years * (np.log1p(-1 / up) + np.log1p(1 / down)))


_LEAST = 1e-6
"""Of a parameter that is divided by."""

_FOR_CGMY, _FOR_VG = "required for CGMY", "required for variance gamma"


class Cgmy(TemperedStable):
    name = "cgmy"
    columns = (
        Column(
            "cgmy_c",
            "CGMY: the scale of the Levy density",
            low=0,
            high=1e9,
            above=True,
            empty=_FOR_CGMY,
            search=Search((1e-4, 200), (0.05, 3)),
        ),
        Column(
            "cgmy_g",
            "decay rate of down jumps",
            low=_LEAST,
            high=1e6,
            above=True,
            empty=_FOR_CGMY,
            search=Search((0.5, 500), (2, 20)),
        ),
        Column(
            "cgmy_m",
            "decay rate of up jumps",
            low=1,
            high=1e6,
            above=True,
            empty=_FOR_CGMY,
            hint=" The forward is finite only for cgmy_m above 1.",
            search=Search((2.1, 500), (5, 40)),
        ),
        Column(
            "cgmy_y",
            "how the small jumps crowd: 0 is variance gamma, and 2 would be a diffusion",
            low=0,
            high=2,
            below=True,
            empty=_FOR_CGMY,
            search=Search((0, 1.9), (0.1, 1.2)),
        ),
    )


class VarianceGamma(TemperedStable):
    """A Brownian motion with a drift, on a clock that is a gamma process."""

    name = "variance_gamma"
    aliases = ("vg",)
    columns = (
        Column(
            "vg_sigma",
            "variance gamma: volatility on the gamma clock",
            low=_LEAST,
            high=5,
            above=True,
            unit="0.25 is 25%",
            empty=_FOR_VG,
            suspect=2.5,
            search=Search((0.01, 2), (0.1, 0.4)),
        ),
        Column(
            "vg_theta",
            "drift on that clock",
            low=-100,
            high=100,
            empty=_FOR_VG,
            search=Search((-5, 5), (-0.4, 0.1)),
        ),
        Column(
            "vg_nu",
            "the clock's variance after a year",
            low=_LEAST,
            high=100,
            above=True,
            empty=_FOR_VG,
            search=Search((1e-3, 10), (0.05, 1)),
        ),
    )

    def check(self, cells: Cells, chosen: Flags) -> None:
        growth = cells["vg_nu"] * (cells["vg_theta"] + cells["vg_sigma"] ** 2 / 2)
        cells.reject(
            chosen & (growth >= 1),
            "vg_sigma is {vg_sigma}, vg_theta is {vg_theta} and vg_nu is {vg_nu}, which give no "
            "finite forward: vg_nu * (vg_theta + vg_sigma^2 / 2) must be under 1.",
        )

    def parameters(self, columns: Mapping[str, Floats], count: int) -> Floats:
        sigma, theta, nu = (columns[column.name] for column in self.columns)
        # The mean sizes of the two sides differ by theta nu, and this is their product.
        product, half_gap = sigma**2 * nu / 2, np.abs(theta) * nu / 2
        longer = np.sqrt(half_gap**2 + product) + half_gap
        slow, fast = 1 / longer, longer / product
        down, up = np.where(theta < 0, slow, fast), np.where(theta < 0, fast, slow)
        return np.column_stack([1 / nu, down, up, np.zeros(count)])
