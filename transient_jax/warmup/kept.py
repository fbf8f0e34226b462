"""Plain statistics of the values after the cut."""

from typing import NamedTuple

import numpy as np

from .._backend.arrays import Array, Scalar, namespace, ratio
from .._backend.control import when
from ..trace import PaddedRuns

_BOUND_SHARE = 0.1  # an extreme that holds this share of the time, such as a wait of 0, is a bound on the mean too
_ALONE = 0.9  # of the variance; in an ordinary heavy tail, one value often makes half of it, but seldom this much


class KeptValues(NamedTuple):
    """Levels are measured from the origin of the series.

    Attributes:
        average: Over time and runs.
        deviation: Their standard deviation.
        skewness: Their third moment about the average, over the cube of that.
        count: How many there are.
        length: Their total time.
        floor: The least that the mean can be, or −∞.
        ceiling: The most, or ∞.
        largest_term: What the value that weighs most in the variance adds to the average, if that value alone
            makes nearly all the variance; otherwise 0.
    """

    average: Scalar
    deviation: Scalar
    skewness: Scalar
    count: Scalar  # type: ignore[assignment]
    length: Scalar
    floor: Scalar
    ceiling: Scalar
    largest_term: Scalar


def describe_kept(runs: PaddedRuns, cut: Scalar) -> KeptValues:
    xp, values, durations = namespace(runs.values), runs.values, runs.durations(cut)
    kept = durations if runs.bounds is None else durations > 0
    length = xp.maximum(runs.lengths - cut, 0).sum()

    def weighted(array: Array) -> Array:
        """Times the durations, for an array that is 0 outside the kept part. Observations need no pass for that."""
        return array if runs.bounds is None else array * durations

    def is_bound(extreme: Scalar) -> Scalar:
        return weighted((values == extreme) & kept).sum() > _BOUND_SHARE * length

    low, high = values.min(where=kept, initial=xp.inf), values.max(where=kept, initial=-xp.inf)
    # Summing differences leaves a constant exact.
    reference = xp.clip(values[0, -1], low, high)
    average = reference + weighted(values - reference).sum(where=kept) / length

    # In units of the range, so that squares cannot overflow.
    deviations = xp.where(kept, (values - average) / xp.where(high > low, high - low, 1), 0)
    terms = weighted(deviations)
    largest = xp.where(terms.max() > -terms.min(), terms.max(), terms.min())
    variance = xp.vdot(terms, deviations) / length
    return KeptValues(
        average=average,
        deviation=(high - low) * xp.sqrt(variance),
        skewness=ratio(xp.vdot(terms, deviations**2) / length, variance**1.5),
        count=1.0 * xp.count_nonzero(kept),
        length=length,
        floor=xp.where(is_bound(low), low, -xp.inf),
        ceiling=xp.where(is_bound(high), high, xp.inf),
        largest_term=xp.where(largest**2 > _ALONE * xp.vdot(terms, terms), largest * (high - low) / length, 0),
    )


def rounding_step(values: Array, origin: Scalar, deviation: Scalar) -> Scalar:
    """The gap between 32-bit floats at the `origin`, if the values were rounded to it and spread less; otherwise 0.

    Rounding errors then no longer average out. They show as a step from the origin to the very next such float, which
    whole numbers below 2^23 and 64-bit values never take. A constant is left to its own remark.
    """
    xp = namespace(values, deviation)
    single = xp.asarray(xp.clip(origin, -1e38, 1e38), np.float32)
    below, above = (xp.nextafter(single, np.float32(end)) for end in (-np.inf, np.inf))
    step = xp.maximum(above - origin, origin - below)
    coarse = (single == origin) & (deviation > 0) & (deviation < step)
    return when(coarse, lambda: step * ((values == below) | (values == above)).any(), 0 * step)
