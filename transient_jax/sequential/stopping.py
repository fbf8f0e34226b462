"""When to stop, and when to look next.

Each look is a chance to stop on a stretch that is calm by luck. Two things keep the coverage at the stop: looks are
kept apart, and a skewed series must be worth enough independent values, since a short stretch of a queue that has
had no long excursion yet looks precise.
"""

from ..decision.verdict import Verdict
from ..errors import InputError
from ..result import Result
from ..trace import after, pooled_average

_LEAST_GROWTH = 1.2  # wastes a tenth of the run on average, for about three looks near the goal
MOST_GROWTH = 4.0  # an estimate from a quarter of the run is as far as is worth trusting
_UNSETTLED_GROWTH = 2.0  # there is no error to aim by, and doubling at worst doubles the cost
_OVERSHOOT = 1.1  # so that the looks pass the goal, and do not creep up on it
_SAMPLES_PER_SKEWNESS = 100  # four times Cochran's 25, because a calm stretch shows half the true skewness
_MOST_SAMPLES = 200  # about what a queue needs anyway for a precision of 15%


def may_stop(result: Result) -> bool:
    if result.precision is None and result.relative_precision is None:
        return result.verdict == Verdict.STEADY
    if result.trace.labels is not None:
        raise InputError("category labels have no mean, so precision does not apply")
    # A constant run has an interval of no width, which is no evidence of precision.
    precise = 0 < result.mean.half_width <= result.wanted_half_width
    return result.verdict == Verdict.STEADY and precise and result.effective_samples >= _samples_to_trust(result)


def _samples_to_trust(result: Result) -> float:
    """In proportion to the squared skewness of the kept values, as in Cochran's rule for a normal interval."""
    kept = after(result.timeline.runs, result.timeline.elapsed(result.warmup.estimate))
    errors = [run.with_values((run.values - result.mean.estimate) / result.mean.half_width) for run in kept]
    second, third = (pooled_average([run.with_values(run.values**order) for run in errors]) for order in (2, 3))
    return min(_SAMPLES_PER_SKEWNESS * third**2 / second**3, _MOST_SAMPLES) if second else _MOST_SAMPLES


def next_growth(result: Result) -> float:
    """The factor by which to lengthen the run.

    An error that is s times too large calls for s² times the length. But s is rough, and what is simulated cannot
    be taken back, so the run grows by about s: half the way, on a logarithmic scale.
    """
    if result.mean.half_width == 0:
        return MOST_GROWTH
    least = _UNSETTLED_GROWTH if result.verdict == Verdict.UNSETTLED else _LEAST_GROWTH
    return min(max(_OVERSHOOT * result.shortfall, least), MOST_GROWTH)
