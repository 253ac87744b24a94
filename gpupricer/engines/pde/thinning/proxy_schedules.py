"""The averages that are marched in the place of many fixings, and their segments."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gpupricer.arrays import Flags, Floats, Ragged, Table, exprel, sum_in_order
from gpupricer.engines.pde.thinning.moment_matching import ZIGZAG, coarse_stairs
from gpupricer.pricing_inputs.segments import Segments
from gpupricer.products.timeline import INSTANT


@dataclass(frozen=True)
class ProxySchedules(Table):
    """A row a trade. The flat carry is not in them yet, except in the whole `mass`."""

    mass: Floats
    mass_today: Floats
    time: Floats
    variance: Floats
    """At each `time`."""
    is_continuous: ClassVar[bool]

    def runs_forward(self) -> Flags:
        """On both clocks, from today or later."""
        time = np.diff(self.time, prepend=-2 * INSTANT) > INSTANT
        variance = np.diff(self.variance, prepend=-INSTANT) >= 0
        return np.asarray((time & variance).all(axis=1))

    def segments(self, carry: Floats) -> Segments:
        """As `average_segments`: today, and then a segment up to each `time`."""
        today = np.zeros((len(self), 1))
        end, variance = (np.hstack([today, clock.clip(0)]) for clock in (self.time, self.variance))
        length, place = np.diff(end, prepend=0.0), np.arange(end.shape[1])
        flows = self.is_continuous & (place > 1)
        decay = flows * carry[:, None] * length
        mass = (flows if self.is_continuous else place > 0) * np.exp(carry[:, None] * end)
        mass *= (self.mass / sum_in_order((mass * exprel(-decay)).T))[:, None]
        return Segments(
            end=end.ravel(),
            length=length.ravel(),
            variance=np.diff(variance, prepend=0.0).ravel(),
            point=(mass * ~flows + np.outer(self.mass_today, place == 0)).ravel(),
            height=(mass * flows).ravel(),
            decay=decay.ravel(),
            periods=np.tile(1 - flows, len(self)),
            period=np.tile(1.0 - flows, len(self)),
            layout=Ragged(np.full(len(self), len(place))),
        )


class Coarsened(ProxySchedules):
    """A few fixings of equal weight."""

    is_continuous = False


class Smoothed(ProxySchedules):
    """Pieces of equal weight between knots."""

    is_continuous = True

    def with_zigzag(self, zigzag: Floats) -> "Smoothed":
        """Both clocks, by this multiple of ZIGZAG in years."""
        shift = np.outer(zigzag, ZIGZAG)
        variance = self.variance + self.variance_rate()[:, None] * shift
        return replace(self, time=self.time + shift, variance=variance)

    def coarsened(self) -> Coarsened:
        """The few fixings that would be smoothed to these very knots."""
        time, variance = coarse_stairs(self.time), coarse_stairs(self.variance)
        return Coarsened(self.mass, self.mass_today, time, variance)

    def variance_rate(self) -> Floats:
        """Over the window."""
        return np.asarray((self.variance[:, -1] - self.variance[:, 0]) / self.window())

    def window(self) -> Floats:
        return self.time[:, -1] - self.time[:, 0]
