"""The chance that more simulation meets the goal: one posterior predictive calculation, behind all advice on length.

Let the kept output grow by the factor g. The half-width that its analysis will report is

    h(g) = z σ exp(w(g) + ε) / √g.

σ is the present standard error, of which there is a posterior. w is what an interval is widened by for its doubt about
σ, and ε is the error of the next run's own estimate; both fade as g grows. The bound on the mismatch moves with σ and g
in the same way.

What is left of the transient widens the interval too. Most of that part of w fades, as a longer run rules out
slow tails. The rest does not, since the cut moves later only until the bias is about as great as the noise again. It
also varies between runs by about its own size.

Under long memory the error falls as g^(H − 1), in place of 1 / √g. That is planned for only if such memory is more
likely than not, since a pilot can seldom rule it out, and only as far as g = 64.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._backend.arrays import TINY, Array, Scalar, namespace, ratio, running_maximum, special_functions
from ..warmup.long_run import LOG_STEPS, LongRun

DEFAULT_PROBABILITY = 0.8
_LOG_GROWTHS = np.append(np.arange(0, 8, 0.125), np.arange(8, 60, 0.5))  # the grid for log g
# A skewed series is quieter where its level is lower, so σ moves by s = slope × σ for each standard error by which the
# average is off. A typical run has also missed its share of the long excursions, which make most of the variance.
# Over queues at several loads, log σ is then too low by about 1.1 s, with a spread of about 1.5 s.
_SKEW_SHIFT, _SKEW_SPREAD = 1.1, 1.5
_MOST_SKEW = 0.3  # a greater s comes from one wild excursion, which has raised σ already
_SKEW_TAIL = 0.4  # of s: the least widening for the tail of a skewed series, which a few runs do not yet show
_LEAST_SCATTER = 0.1  # of log h between long runs, since each fits a bounded number of coefficients or blocks
_HURST_ERROR = 0.05  # of a fitted H: the step of its grid, and about the deviation of its posterior
_LONGEST_MEMORY = 64  # times the pilot. It may be only a slow mode, and the advice would otherwise have no bound.
_MOST_WIDENING = 4.0  # for the doubt about σ. A longer arm is a short queue's, which goes within a few doublings.
_MOST_LAG = 2.0  # by which the tail's part of the width falls behind the noise's; seen in queues of 32 to 2,048 runs
_BOUND_SKEW = 0.3  # shares of time are bounded, so they suffer only this much of the skew of a mean
_MOST_BOUND_WIDENING = 0.3  # the bootstrap has at least 8 blocks


class Shortfall(NamedTuple):
    """The present errors over those that are wanted; 0 for one that is no part of the goal."""

    mean: Scalar  # z times the median of σ, over the wanted half-width
    widening: Scalar  # w(1): the logarithm of the present half-width over z times the median of σ
    mismatch: Scalar
    of_bias: Scalar  # the part of w(1) that is for the remaining bias

    @classmethod
    def of(
        cls, long_run: LongRun, half_width: Scalar, wanted: Scalar, level: Scalar, mismatch: Scalar, bias: Scalar
    ) -> "Shortfall":
        """A Markov model may make the present `half_width` narrower than σ alone would. `bias` is a half-width too."""
        xp = namespace(long_run.weights, half_width)
        plain = special_functions(long_run.weights).ndtri((1 + level) / 2) * long_run.standard_error(0.5)
        plain = xp.where(plain > 0, xp.minimum(plain, half_width), half_width)
        mean = xp.where(wanted > 0, ratio(plain, wanted), xp.where(half_width > 0, xp.inf, 0))
        for_bias = xp.hypot(1, ratio(bias, plain))
        widening = xp.log(xp.clip(ratio(half_width, plain), 1, _MOST_WIDENING * for_bias))
        return cls(mean, widening, mismatch, xp.minimum(xp.log(for_bias), widening))


def _chances(long_run: LongRun, shortfall: Shortfall, runs: tuple[int, int, float] | None) -> Float[Array, " growths"]:
    """The probability that the goal is met, at each growth on the grid."""
    xp, ndtr = namespace(long_run.weights, shortfall.mean), special_functions(long_run.weights).ndtr
    weights, median, log_growth = long_run.weights, long_run.standard_error(0.5), _LOG_GROWTHS[:, None]
    log_error = LOG_STEPS - xp.log(ratio(median, long_run.unit) + TINY)  # about its median
    variance = abs(weights @ log_error**2 - (weights @ log_error) ** 2)
    skew, fading = xp.minimum(abs(long_run.slope * median), _MOST_SKEW), np.exp(-log_growth / 2)
    hurst, hurst_error = 0.5, 0.0  # more runs are independent, whatever the memory within each
    if runs is None:
        likely = long_run.long_memory > 0.5
        hurst, hurst_error = 0.5 + likely * ratio(long_run.hurst - 0.5, long_run.long_memory), likely * _HURST_ERROR
    remembered = np.minimum(log_growth, np.log(_LONGEST_MEMORY))

    def score(present: Scalar, widening: Array, skew: Scalar, least_variance: Scalar) -> Array:
        """The margin by which an error is expected to meet its goal, in standard deviations."""
        of_skew = (_SKEW_SPREAD * skew) ** 2
        scatter = xp.sqrt(of_skew + least_variance + (variance + of_skew) * fading + (hurst_error * remembered) ** 2)
        log_fall = log_growth / 2 - (hurst - 0.5) * remembered
        return -(xp.log(present + TINY) + log_error + _SKEW_SHIFT * skew + widening - log_fall) / scatter

    widening, least_variance = (shortfall.widening - shortfall.of_bias) * fading, _LEAST_SCATTER**2
    of_bias = shortfall.of_bias * (1 + 3 * fading) / 4
    if runs is not None:
        of_bias = shortfall.of_bias
        # More runs show the tail's shape, but only slowly: its part of the width falls about as g^(−1/4), until they
        # show it well enough to be cut. Where nothing is cut there is no tail, and the runs grow as the square.
        of_tail = xp.maximum(of_bias, _SKEW_TAIL * skew)
        lag = xp.where(of_bias > 0, np.minimum(1 / fading, _MOST_LAG**2), 1)
        of_bias = xp.log(1 + (xp.exp(2 * of_tail) - 1) * lag) / 2
        # An interval that rests on the differences between n runs is Student's: log(t / z) is about 1.2 / (n − 1) at
        # the usual levels, and the variance of log s is 1 / 2(n − 1). That takes the place of the present widening.
        count, fewest = np.minimum(runs[0] * np.exp(log_growth), runs[2]), runs[1]
        widening = xp.where(count >= fewest, 1.2 / np.maximum(count - 1, 1), widening)
        least_variance = xp.where(count >= fewest, 0.5 / np.maximum(count - 1, 1) - variance * fading, least_variance)
    of_mean = score(shortfall.mean, widening + of_bias, skew, least_variance + shortfall.of_bias**2)
    # The present bound is widened already for the doubt about σ, by about one standard deviation.
    widened = xp.minimum(xp.sqrt(variance), _MOST_BOUND_WIDENING)
    of_mismatch = score(shortfall.mismatch, widened * (fading - 1), _BOUND_SKEW * skew, _LEAST_SCATTER**2)
    return ndtr(xp.minimum(of_mean, of_mismatch)) @ weights


def growth_for_bias(bias: Scalar, error: Scalar, wanted: Scalar) -> Scalar:
    """The factor on the length at which a bias that falls as 1 / g is within the noise, or the `wanted` half-width."""
    xp = namespace(bias, error, wanted)
    return xp.minimum(ratio(bias, error) ** 2, xp.where(xp.isinf(wanted), xp.inf, ratio(abs(bias), wanted)))


def needed_growth(
    long_run: LongRun, shortfall: Shortfall, probability: Scalar, runs: tuple[int, int, float] | None = None
) -> Scalar:
    """The factor on the kept output, from 1 up, at which the goal is met with this probability.

    Args:
        long_run: The posterior of σ.
        shortfall: How far off the goal is.
        probability: Between 0 and 1.
        runs: If the output grows by more runs: their present number, the number from which only the differences
            between them count, and the most groups in which they are compared.
    """
    xp = namespace(long_run.weights, shortfall.mean)
    rising = running_maximum(_chances(long_run, shortfall, runs)) + 1e-7 * _LOG_GROWTHS  # strictly, for the inverse
    growth = xp.exp(xp.interp(probability, rising, xp.asarray(_LOG_GROWTHS)))
    return xp.where(xp.isinf(shortfall.mean), xp.inf, growth)
