"""What the increments of a few short runs show of a queue's mean, which their average hides.

Such runs have seldom had a long excursion, so their average is low and looks quiet. But their increments still show
how weak the pull is. Turn the series so that its long side is up, and measure heights y from its median. Above that
a queue has a constant drift −d a step, as reflected Brownian motion has, so N steps from there give

    d ~ Normal(d̂, Var(Δ) / N),    where d̂ is the average of −Δ over those steps.

The crossings of the median fix how far the excursions must fall in all, F. So they last F / d steps, whether or not
the runs saw them end. Summing (y + Δ)² − y² = 2 y Δ + Δ² over those steps gives their area,

    A(d) = (E(Δ²) F / d + G) / 2d,    where G is the fall in y² that the crossings fix.

With the steps that were seen below the median, that is a steady-state mean for each d. It is infinite if d ≤ 0.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._backend.arrays import TINY, Array, Scalar, namespace, ratio, special_functions
from .._backend.control import when
from .kept import KeptValues
from .ranks import SAMPLE, sample_quantiles
from .slices import Slices

# The weight rises from 0 to 1 between these. Short normal runs seldom pass the first, and short queues mostly both.
_SKEWNESSES = 0.3, 0.6
# It falls to 0 between these values of d̂ over its error. Such runs have had their long excursions, and their own
# interval is then better than that of a model which ignores the floor.
_SURE_DRIFTS = 5.0, 7.0
_MOST_SAMPLES = 256  # effective ones. A queue has about as many as that ratio squared, so more leave nothing to do.
_LEAST_INEFFICIENCY = 4  # values to an effective one. A series that forgets faster has no excursions to follow.
# The prior odds of a constant drift are (this / the effective samples of a run)³. A regression on a short run finds a
# pull even in a random walk (Dickey and Fuller, *Distribution of the Estimators for Autoregressive Time Series With a
# Unit Root*). Fitted to made-up queues, beside lognormal and square-root processes.
_EVEN_ODDS_SAMPLES = 24


class Excursions(NamedTuple):
    """The posterior of the drift, and what turns it into a mean. Heights are from the `median`, in `unit`s.

    Attributes:
        weight: The probability that the series is such a queue.
        median: Of the kept part, from the origin of the series.
        unit: The deviation of the values; negative if their long side is down.
        drift: d̂.
        drift_error: Its standard error.
        mean_square: E(Δ²) above the median.
        fall: F.
        fall_of_squares: G.
        steps_below: How many steps began at the median or below.
        area_below: The sum of their heights.
    """

    weight: Scalar = 0.0
    median: Scalar = 0.0
    unit: Scalar = 1.0
    drift: Scalar = 1.0
    drift_error: Scalar = 0.0
    mean_square: Scalar = 0.0
    fall: Scalar = 0.0
    fall_of_squares: Scalar = 0.0
    steps_below: Scalar = 1.0
    area_below: Scalar = 0.0

    def mean_height(self, drift: Float[Array, " draws"]) -> Float[Array, " draws"]:
        """The steady-state mean under each drift."""
        xp = namespace(drift)
        pull = xp.maximum(drift, 1e-9)  # keeps the unused quotients finite
        steps_above = self.fall / pull
        area_above = (self.mean_square * steps_above + self.fall_of_squares) / (2 * pull)
        return xp.where(drift > 0, ratio(self.area_below + area_above, self.steps_below + steps_above), xp.inf)

    def with_long_end(self, means: Float[Array, " draws"], places: Float[Array, " draws"]) -> Float[Array, " draws"]:
        """Draws of the mean, with each on the long side moved out to this posterior's quantile if that is further.

        `places` are the probabilities below the draws. This posterior's tail counts with its `weight`.
        """
        xp, ndtri = namespace(means, self.weight), special_functions(means, self.weight).ndtri

        def moved_out() -> Array:
            beyond = xp.where(self.unit > 0, 1 - places, places) / (self.weight + TINY)
            heights = self.mean_height(self.drift + self.drift_error * ndtri(xp.minimum(beyond, 0.5)))
            further = (beyond < 0.5) & (heights > (means - self.median) / self.unit)
            return xp.where(further, self.median + self.unit * heights, means)

        return when(self.weight > 0, moved_out, means)

    def growth_to_close(self, level: Scalar, probability: Scalar) -> Scalar:
        """The factor g on the kept output at which an interval of this `level` has an end, with this `probability`.

        That needs √g d / error above the normal quantile of the level. The queue is taken to be stable, so d > 0.
        """
        special = special_functions(self.drift)
        score = ratio(self.drift, self.drift_error)
        least_score = score - special.ndtri(probability * special.ndtr(score))
        return ratio(special.ndtri((1 + level) / 2), least_score) ** 2


def _rising(value: Scalar, low: float, high: float) -> Scalar:
    return namespace(value).clip((value - low) / (high - low), 0, 1)


def fit_excursions(slices: Slices, cut: Scalar, kept: KeptValues, samples: Scalar, design_effect: Scalar) -> Excursions:
    """From one value in each slice after the `cut`. `samples` are the effective ones; infinite to fit nothing."""
    xp = namespace(slices.means)

    def fitted() -> Excursions:
        start = slices.clear_of(cut)
        quantiles = sample_quantiles(slices.sample(slices.values, start, slices.lengths.max(), SAMPLE))
        median = quantiles[len(quantiles) // 2]
        unit = xp.where(kept.skewness < 0, -1, 1) * xp.where(kept.deviation > 0, kept.deviation, 1)
        is_kept = (slices.begins >= start) & (slices.begins < slices.lengths[:, None])
        heights = xp.where(is_kept, (slices.values - median) / unit, 0)
        before, after = heights[:, :-1], heights[:, 1:]
        counted = is_kept[:, :-1] & is_kept[:, 1:]
        above = counted & (before > 0)
        crossing = 1.0 * (counted & (after > 0)) - 1.0 * above  # 1 upward, and −1 downward

        high, steps, count = above * before, above * (after - before), above.sum()
        drift, mean_square = ratio(-steps.sum(), count), ratio((steps**2).sum(), count)
        variance = xp.maximum(mean_square - drift**2, 0)
        drift_error = xp.sqrt(ratio(design_effect * variance, count))

        # The rival is a pull in proportion to the height, Δ = −k y + noise. Each model has one parameter.
        rival_variance = mean_square - ratio((high * steps).sum() ** 2, (high**2).sum() * count)
        log_odds = count / design_effect / 2 * xp.log(xp.maximum(ratio(rival_variance, variance), TINY))
        runs = (slices.lengths > start).sum() / design_effect
        log_odds = log_odds + 3 * xp.log(_EVEN_ODDS_SAMPLES * runs / xp.minimum(samples, _MOST_SAMPLES) + TINY)
        weight = special_functions(log_odds).expit(log_odds) * _rising(abs(kept.skewness), *_SKEWNESSES)
        return Excursions(
            weight=weight * (1 - _rising(ratio(drift, drift_error), *_SURE_DRIFTS)),
            median=median,
            unit=unit,
            drift=drift,
            drift_error=drift_error,
            mean_square=mean_square,
            fall=(crossing * after).sum(),
            fall_of_squares=(crossing * after**2).sum(),
            steps_below=1.0 * counted.sum() - count,
            area_below=(counted * before - high).sum(),
        )

    none = Excursions(*(xp.asarray(np.float64(default)) for default in Excursions()))
    is_short_and_slow = samples < xp.minimum(_MOST_SAMPLES, kept.count / _LEAST_INEFFICIENCY)
    return when(is_short_and_slow & (abs(kept.skewness) > _SKEWNESSES[0]), fitted, none)
