"""When to stop, and when to look next.

Each look is a chance to stop on a stretch that is quiet by luck. Three things keep the coverage at the stop. Looks
are kept apart. A skewed series must be worth enough independent values, since a short stretch of a queue that has had
no long excursion yet looks precise. And rare episodes that could matter must have come several times.
"""

from jaxtyping import Bool

from .._backend.arrays import Array, Scalar, namespace
from ..warmup.diagnostics import Diagnostics
from .estimates import Conclusion
from .goal import Goal
from .prediction import Shortfall, growth_for_bias, needed_growth
from .verdict import Verdict

_LEAST_GROWTH = 1.2  # wastes a tenth of the run on average, for about three looks near the goal
MOST_GROWTH = 4.0  # an estimate from a quarter of the run is as far as is worth trusting
UNSETTLED_GROWTH = 2.0  # there is no error to aim by, and doubling at worst doubles the cost
_CHANCE = 0.2  # that the next look is the last; it is low because a look is cheap, and steps cannot be taken back
_SAMPLES_PER_SKEWNESS = 100  # four times Cochran's 25, because a quiet stretch shows half the true skewness
_MOST_SAMPLES = 200  # about what a queue needs anyway for a precision of 15%
_FEWEST_EPISODES = 8  # fewer say too little of how long one may last
_WORSE_EPISODES = 16  # times what was seen. One episode of exponential length falls so far short in 6% of cases.


def may_stop(diagnostics: Diagnostics, found: Conclusion, goal: Goal) -> Scalar:
    """With a precision, the effective samples must grow with the squared skewness, as in Cochran's rule."""
    xp, steady = namespace(found.mean.low), found.decision.is_(Verdict.STEADY)
    if not goal.has_precision:
        return steady
    # A constant run has an interval of no width, which is no evidence of precision.
    width = found.mean.half_width
    wanted = goal.half_width(found.origin + found.mean.estimate)
    precise = (width > 0) & (width <= wanted)
    enough = xp.minimum(_SAMPLES_PER_SKEWNESS * diagnostics.kept.skewness**2, _MOST_SAMPLES)
    episodes = diagnostics.episodes
    seen_enough = (episodes.number >= _FEWEST_EPISODES) | (_WORSE_EPISODES * episodes.share_of_mean <= wanted)
    return steady & precise & (diagnostics.effective_samples >= enough) & seen_enough


def waiting_series(
    done: Bool[Array, " series"], still: Bool[Array, " series"], running_average: Bool[Array, " series"]
) -> Bool[Array, " series"]:
    """Which series a run waits for, given those that `may_stop`. Every route goes by this.

    A running average has no say, and nor has a series that is `still`: steady, and constant after its cut. But if none
    is left to have a say, they all do.
    """
    xp = namespace(done)
    has_say = xp.where(running_average.all(), True, ~running_average)
    moving = has_say & ~still
    return xp.where(moving.any(), moving, has_say) & ~done


def next_growth(diagnostics: Diagnostics, found: Conclusion, goal: Goal) -> Scalar:
    """The factor by which to lengthen the run: to where the goal has some chance of being met."""
    xp, long_run = namespace(found.mean.low), diagnostics.long_run
    wanted = goal.half_width(found.origin + found.mean.estimate)
    mismatch = 0.0 if goal.tolerance is None else found.mismatch_bound / goal.tolerance
    bias = found.remaining_bias
    shortfall = Shortfall.of(long_run, found.mean.half_width, wanted, goal.level, mismatch, bias.half_width)
    aim = needed_growth(long_run, shortfall, _CHANCE)
    aim = xp.maximum(aim, growth_for_bias(bias.estimate, diagnostics.harmless_bias, wanted))
    aim = xp.where(diagnostics.kept.deviation > 0, xp.clip(aim, _LEAST_GROWTH, MOST_GROWTH), MOST_GROWTH)
    return xp.where(found.decision.is_(Verdict.UNSETTLED), UNSETTLED_GROWTH, aim)
