"""How long a run must be for a wanted tolerance or precision. Errors fall as the square root of the kept length."""

import math
from statistics import NormalDist

import numpy as np
from jaxtyping import Float

from .._arrays import Array
from ..estimate import Estimate, quantile
from ..warmup.long_run import LongRun

_NEXT_RUN = 1.15  # on an error; the next run's is an estimate too, and without slack half of them would fall short
_MOST_DOUBT = 1.5  # on an error; past this the pilot says little, and a second look is cheaper than the margin
_NEXT_WIDTH = 1.13  # of our intervals over ideal ones, on long runs
# A queue's pilot that ran low also looks calm, so the plan is for the noise this many standard errors up the slope:
# more than 2, because such a pilot understates the slope too. The limit keeps a wild pilot from being counted twice.
_SKEW_ERRORS, _MOST_SKEW = 3.5, 0.25
_LEAST_SHORTFALL = 1.4  # doubles the kept part of a run that meets the goal in numbers, but has left a doubt
_UNSETTLED_GROWTH = 4.0  # turns the 2 relaxation times that look like drift into the 9 that do not


def mismatch_shortfall(mismatches: Float[Array, " draws"], tolerance: float | None, level: float) -> float:
    """The bound on the kept part's mismatch, at probability `level`, over the tolerance; 0 without one."""
    return 0.0 if tolerance is None else float(quantile(np.sort(mismatches), level)) / tolerance


def precision_shortfall(mean: Estimate, wanted: float) -> float:
    """The half-width of the mean's interval over the one `wanted`; 0 if none is."""
    if math.isinf(wanted) or mean.half_width == 0:
        return 0.0
    return mean.half_width / wanted if wanted else math.inf


def _doubt(long_run: LongRun) -> float:
    """The 90% quantile of the standard error over its median."""
    usual, high = (float(long_run.standard_error(probability)) for probability in (0.5, 0.9))
    return min(high / usual, _MOST_DOUBT) if usual else 1.0


def planned_shortfall(mismatch: float, mean: Estimate, wanted: float, long_run: LongRun, level: float) -> float:
    """The shortfall to plan for, so that following the advice once is usually enough; at most 1 if the goal is met.

    Args:
        mismatch: From `mismatch_shortfall`.
        mean: The present estimate.
        wanted: Its wanted half-width.
        long_run: The posterior of its standard error.
        level: Of the interval.
    """
    precision = precision_shortfall(mean, wanted)
    if max(mismatch, precision) <= 1 or not wanted:
        return max(mismatch, precision)
    error = float(long_run.standard_error(0.5))
    skew = math.exp(_SKEW_ERRORS * min(abs(float(long_run.slope)) * error, _MOST_SKEW))
    cautious = _NEXT_WIDTH * NormalDist().inv_cdf((1 + level) / 2) * error * _doubt(long_run) * skew
    # Shares of time are bounded, so the mismatch suffers less from a calm pilot than the mean does.
    return _NEXT_RUN * max(mismatch * _doubt(long_run) * math.sqrt(skew), precision, cautious / wanted)


def needed_length(length: float, cut: float, shortfall: float, doubted: bool, settled: bool) -> float:
    """The length of each run, warm-up included.

    Args:
        length: The present one.
        cut: The warm-up.
        shortfall: From `planned_shortfall`.
        doubted: Whether something other than the goal stands in the way of the verdict "steady".
        settled: If not, there is no error to extrapolate, and the result is only a lower bound.
    """
    shortfall = max(shortfall, _LEAST_SHORTFALL) if doubted else shortfall
    needed = length if shortfall <= 1 else cut + (length - cut) * shortfall * shortfall
    return needed if settled else max(needed, _UNSETTLED_GROWTH * length)
