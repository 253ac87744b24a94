"""The averages that are marched in the place of many fixings."""

from gpupricer.arrays import Floats, Ints, exprel
from gpupricer.engines.pde.averages import Average, Averages, Segment
from gpupricer.engines.pde.thinning.moment_matching import (
    COARSE_STAIRS,
    PIECES,
    ZIGZAG,
    coarse_stair,
)
from gpupricer.engines.pde.thinning.smoothing import Smoothed, variance_rate
from gpupricer.loops import Compiler, Records, exp, maximum
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.products.timeline import INSTANT


def proxy_averages(
    inputs: PricingInputs,
    smoothed: Records[Smoothed],
    rows: Ints,
    zigzags: Floats,
    is_coarse: bool,
    compiled: Compiler,
) -> Averages:
    """For these rows: their lines with these zigzags, or the few fixings that have those lines."""
    length = _dates(is_coarse) + 1
    averages, segments = Average.zeros(len(rows)), Segment.zeros(len(rows) * length)
    compiled(_lay_out)(smoothed, rows, zigzags, is_coarse, Smoothed.zeros(1), averages, segments)
    jumps = inputs.intensity[rows], inputs.parameters.take(rows, 0)
    return Averages(averages, segments, inputs.law, *jumps)


def add_zigzag(smoothed: Smoothed, zigzag: float, out: Smoothed) -> None:
    """To both clocks, as this multiple of ZIGZAG in years."""
    rate = variance_rate(smoothed)
    for knot in range(PIECES + 1):
        out.time[knot] = smoothed.time[knot] + zigzag * ZIGZAG[knot]
        out.variance[knot] = smoothed.variance[knot] + rate * (zigzag * ZIGZAG[knot])


def runs_forward(line: Smoothed, is_coarse: bool) -> bool:
    """On both clocks, from today or later."""
    last_time, last_variance = -2 * INSTANT, -INSTANT
    for date in range(_dates(is_coarse)):
        time, variance = _clocks(line, date, is_coarse)
        if not (time - last_time > INSTANT and variance >= last_variance):
            return False
        last_time, last_variance = time, variance
    return True


def _dates(is_coarse: bool) -> int:
    return COARSE_STAIRS if is_coarse else PIECES + 1


def _clocks(line: Smoothed, date: int, is_coarse: bool) -> tuple[float, float]:
    if is_coarse:
        return coarse_stair(line.time, date), coarse_stair(line.variance, date)
    return line.time[date], line.variance[date]


def _lay_out(
    smoothed: Records[Smoothed],
    rows: Ints,
    zigzags: Floats,
    is_coarse: bool,
    scratch: Records[Smoothed],
    averages: Records[Average],
    segments: Records[Segment],
) -> None:
    """As `average_segments`: today, and then a segment up to each date."""
    dates, line = _dates(is_coarse), scratch[0]
    for number, average in enumerate(averages):
        plain = smoothed[rows[number]]
        add_zigzag(plain, zigzags[number], line)
        average.first, average.end = number * (dates + 1), (number + 1) * (dates + 1)
        average.expected = plain.mass + plain.mass_today
        own, total, last_variance = segments[average.first : average.end], 0.0, 0.0
        own[0].point, own[0].periods, own[0].period = plain.mass_today, 1, 1.0
        for date in range(dates):
            segment, (time, variance) = own[date + 1], _clocks(line, date, is_coarse)
            segment.end, variance = maximum(time, 0.0), maximum(variance, 0.0)
            segment.length = segment.end - own[date].end
            segment.variance, last_variance = variance - last_variance, variance
            if is_coarse or date == 0:
                segment.periods, segment.period = 1, 1.0
                segment.point = exp(plain.carry * segment.end) if is_coarse else 0.0
                total += segment.point
            else:
                segment.decay = plain.carry * segment.length
                segment.height = exp(plain.carry * segment.end)
                total += segment.height * exprel(-segment.decay)
        for segment in own[1:]:
            segment.point *= plain.mass / total
            segment.height *= plain.mass / total
