"""How long the runs must be, or how many, for a wanted tolerance or precision.

Errors fall as the square root of the kept length.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from jaxtyping import Float
from scipy import special

from ..estimate import Estimate, json_number
from ..warmup.diagnostics import Diagnostics
from ..warmup.long_run import LongRun

_NEXT_RUN = 1.15  # on an error; the next run's is an estimate too, and without slack half of them would fall short
_NEXT_RUNS = 1.08  # the same for a few dozen runs, whose error is known to about a tenth
_STUDENT_RUNS = 2  # Student's t asks for about this many more runs than the normal law does
_MOST_DOUBT = 1.5  # on an error; past this the pilot says little, and a second look is cheaper than the margin
_NEXT_WIDTH = 1.13  # of our intervals over ideal ones, on long runs
# A queue's pilot that ran low also looks calm, so the plan is for the noise this many standard errors up the slope:
# more than 2, because such a pilot understates the slope too. The limit keeps a wild pilot from being counted twice.
_SKEW_ERRORS, _MOST_SKEW = 3.5, 0.25
_LEAST_SHORTFALL = 1.4  # doubles the kept part of a run that meets the goal in numbers, but has left a doubt
_UNSETTLED_GROWTH = 4.0  # turns the 2 relaxation times that look like drift into the 9 that do not


def mismatch_shortfall(bound: float, tolerance: float | None) -> float:
    """The upper bound on the kept part's mismatch over the tolerance; 0 without one."""
    return 0.0 if tolerance is None else bound / tolerance


def precision_shortfall(mean: Estimate, wanted: float) -> float:
    """The half-width of the mean's interval over the one `wanted`; 0 if none is."""
    if math.isinf(wanted) or mean.half_width == 0:
        return 0.0
    return mean.half_width / wanted if wanted else math.inf


def _doubt(long_run: LongRun) -> float:
    """The 90% quantile of the standard error over its median."""
    usual, high = (float(long_run.standard_error(probability)) for probability in (0.5, 0.9))
    return min(high / usual, _MOST_DOUBT) if usual else 1.0


def _skew_margin(long_run: LongRun) -> float:
    return math.exp(_SKEW_ERRORS * min(abs(float(long_run.slope * long_run.standard_error(0.5))), _MOST_SKEW))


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
    skew = _skew_margin(long_run)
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


def needed_replications(runs: int, diagnostics: Diagnostics, wanted: float, level: float, kept_share: float) -> float:
    """How many runs in all, at the present length, if the present `runs` are too few.

    The margin is smaller than for a longer run, because many runs measure their own error well. But they show a
    fainter transient, and are hurt by a fainter one, so they keep only `kept_share` of what is kept now. Runs that
    share their noise count for fewer, and the new ones are taken to be independent.
    """
    if not wanted:
        return math.inf
    long_run, independent = diagnostics.long_run, runs / float(diagnostics.design_effect)
    error = float(long_run.standard_error(0.5)) * _doubt(long_run) * _skew_margin(long_run)
    normal = independent * (_NEXT_RUNS * NormalDist().inv_cdf((1 + level) / 2) * error / wanted) ** 2 / kept_share
    return max(math.ceil(normal + runs - independent) + _STUDENT_RUNS, runs + 1)


def replications_for_summaries(
    values: Float[np.ndarray, " runs"], mean: Estimate, wanted: float, level: float
) -> float:
    """The same from one value a run, for the variance that nine in ten such pilots would not exceed."""
    if mean.half_width <= wanted or not wanted:
        return len(values) if wanted else math.inf
    variance = values.var(ddof=1) * (len(values) - 1) / special.chdtri(len(values) - 1, 0.9)
    normal = (_NEXT_RUN * NormalDist().inv_cdf((1 + level) / 2) / wanted) ** 2 * variance
    return max(math.ceil(normal) + _STUDENT_RUNS, len(values) + 1)


@dataclass(frozen=True)
class Extension:
    """Two ways to reach a precision. Costs are the simulation still to be done, in the unit of the run length.

    Attributes:
        replications: How many runs in all, at the present length.
        cost_of_more: Of the new runs, each of which pays the warm-up again.
        cost_of_longer: Of keeping as much by lengthening the present runs.
        cost_of_rerunning: The same if they cannot be resumed, and must start again.
    """

    replications: float
    cost_of_more: float
    cost_of_longer: float
    cost_of_rerunning: float

    def cheaper(self, can_resume: bool = True) -> str:
        """Say which way to the precision takes less simulation.

        Args:
            can_resume: Whether the present runs can be lengthened without starting again.

        Returns:
            "more", "longer", or "neither" if the precision is met or out of reach.
        """
        longer = self.cost_of_longer if can_resume else self.cost_of_rerunning
        if not 0 < self.cost_of_longer < math.inf:
            return "neither"
        return "longer" if longer <= self.cost_of_more else "more"

    def to_dict(self) -> dict[str, float | str | None]:
        """Return the fields, and which way is cheaper, for strict JSON."""
        choices = {"cheaper": self.cheaper(), "cheaper_without_resuming": self.cheaper(can_resume=False)}
        return {**{name: json_number(value) for name, value in vars(self).items()}, **choices}
