"""The error of the continuous average that `thinning/` prices in the place of many fixings.

Moving a mass by a time e moves a price by e times a *force*: about the rate of variance over the
deviation of the average. The proxy cancels that to the first order. What is left goes as e^2
times two forces, or as the swing of e where a force is not smooth along the window.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Flags, Floats, sum_in_order
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.thinning.moment_matching import KNOTS, PIECES, ZIGZAG_SQUARE, Lines
from gpupricer.engines.pde.thinning.proxy_schedules import Smoothed
from gpupricer.engines.pde.thinning.smoothing import MOST_GROWTH
from gpupricer.models.law import mean_jump
from gpupricer.models.levy import spectrum
from gpupricer.pricing_inputs.inputs import PricingInputs

_EXPOSURES = np.diff((KNOTS - 1) ** 3) * PIECES / 3
"""The mean square, over each piece, of the share of the mass that is still to come."""

MOST_DIFFUSION_SHARE = 0.9
"""Of a Levy law's variance. The rest carries its kurtosis, as jumps."""


def _exposed(clock: Floats) -> Floats:
    """What the average has of a clock, which is given at the knots."""
    return sum_in_order([clock[:, 0], *(np.diff(clock) * _EXPOSURES).T])


class Errors(NamedTuple):
    """At the worst strike, over the mass."""

    squared: Floats
    swung: Floats

    def alone(self) -> Floats:
        return self.squared + self.swung

    def blended(self, is_even: Flags) -> Floats:
        """With the share of a coarse schedule that has the lacking skew."""
        even = guards.BLENDED_EVEN_SQUARE * self.squared + guards.BLENDED_EVEN_SWING * self.swung
        uneven = guards.BLENDED_SQUARE * self.squared + guards.BLENDED_SWING * self.swung
        return np.where(is_even, even, uneven)


@dataclass(frozen=True)
class Forces:
    deviation: Floats
    """Of the average, from the diffusion alone. A Levy law's small jumps count as one."""
    peak: Floats
    """The same for the sharpest part of the density, which under a Levy law may be narrower."""
    diffusion: Floats
    jumps: Floats
    rough_jumps: Floats
    """The part of them that is so long, beside that deviation, as to leave copies of the kink."""
    carry: Floats
    window_variance: Floats
    whole_variance: Floats
    """Of the log spot: over the window, and from today."""
    growth: Floats
    """The size of the carry over the window."""

    @classmethod
    def of(cls, inputs: PricingInputs, smoothed: Smoothed) -> "Forces":
        variance, rate = _exposed(smoothed.variance), smoothed.variance_rate()
        second, _, fourth = inputs.law.log_moments(inputs.parameters).swapaxes(1, 2)
        peak = variance
        if inputs.law.is_levy:
            years, whole = _exposed(smoothed.time), sum_in_order(second)
            equivalent_variance = spectrum.equivalent_variance(
                inputs.law, inputs.parameters, years, variance, guards.EQUIVALENT_VARIANCE_DEPTH
            )
            peak = spectrum.equivalent_variance(
                inputs.law, inputs.parameters, years, variance, guards.PEAK_DEPTH
            )
            share = np.minimum(
                (equivalent_variance - variance) / (years * whole), MOST_DIFFUSION_SHARE
            )
            variance, rate = variance + share * whole * years, rate + share * whole
            second = second * (1 - share)
        squared_size = np.where(second > 0, fourth / second, 0.0)
        # Paths weigh by their spots, under which a heavy right tail makes jumps more frequent.
        rates = inputs.intensity * np.maximum(mean_jump(inputs.law, inputs.parameters), 1) * second
        jumps = rates / np.sqrt(variance + squared_size)
        roughness = squared_size / (squared_size + guards.THINNED_ROUGH_SIZE**2 * variance)
        window, whole_rate = smoothed.window(), sum_in_order([rate, *rates])
        return cls(
            deviation=np.sqrt(variance),
            peak=np.sqrt(peak),
            diffusion=rate / np.sqrt(variance),
            jumps=sum_in_order(jumps),
            rough_jumps=sum_in_order(jumps * roughness**2 * roughness),
            carry=np.abs(inputs.carry),
            window_variance=whole_rate * window,
            whole_variance=whole_rate * smoothed.time[:, -1],
            growth=np.abs(inputs.carry) * window,
        )

    def is_fitted(self) -> Flags:
        """Whether `error` is known to hold."""
        is_narrow = self.window_variance < guards.THINNED_MOST_VARIANCE
        return is_narrow & (self.growth < MOST_GROWTH)

    def error(self, time: Lines, curve: Lines, zigzag: Floats) -> Errors:
        """With this zigzag, in years."""
        force = self.diffusion + self.jumps
        unmatched = np.abs(time.unmatched(zigzag))
        skew = guards.THINNED_SKEW * unmatched * (self.diffusion + self.jumps / 2) ** 2
        matched = np.minimum(ZIGZAG_SQUARE * zigzag**2, time.square)
        squared = guards.THINNED_KURTOSIS * time.square * force**2
        squared += guards.THINNED_SPREAD * matched * force**2 * self.whole_variance
        squared += guards.THINNED_CARRY * time.square * force * self.carry
        wide_swing = time.swing + guards.THINNED_WIDE_ZIGZAG * np.abs(zigzag)
        rough_swing = time.swing + guards.THINNED_ROUGH_ZIGZAG * np.abs(zigzag)
        swung = guards.THINNED_WIDE_SWING * wide_swing * force * self.window_variance
        swung += guards.THINNED_ROUGH_SWING * rough_swing * self.rough_jumps
        # A curve of variance moves masses along that clock alone.
        moved = np.sqrt(curve.square) / self.deviation
        curved = guards.THINNED_CURVE * moved * force * np.sqrt(time.square)
        for_variance = np.sqrt(self.window_variance / guards.THINNED_CALM_VARIANCE)
        safety = np.maximum(for_variance, (self.growth / guards.THINNED_CALM_GROWTH) ** 2).clip(1.0)
        return Errors(safety * (skew + squared), safety * (swung + curved))
