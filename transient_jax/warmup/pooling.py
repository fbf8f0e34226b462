"""What is known of many runs whose averages were pooled in groups, and the tests that groups alone would fail.

The slices of a pooled series are those of the groups' averages, as in Margossian and others, *Nested R̂*. Averaging
hides a change of spread, one run that strays, and runs of one group that share their noise. So beside them are the
groups' mean squares, the values of one run in each group, and every run's mean and mean square in a few long stretches.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._backend.arrays import Array, Scalar, namespace, ratio, reverse_cumsum, sort
from .slices import Slices

GROUPS = 32  # Student's interval from so many is 4% wider than the normal one
_MOST_STRAYS = 1 / 4  # of the runs; more show among the tracked runs
_TAIL = 1 / 8  # of the runs: those next in line, whose spread is the scale for a gap
# Of the deviation of the middle nine tenths of the runs: about a normal tail's scale. Ties would make that scale 0.
_LEAST_TAIL = 0.6
_ROUNDING = 1e-3  # of the values' deviation. A spread is the root of a difference of sums, so it has half their digits.
_FOR_MEDIAN = 4096  # runs, at most; they place it to 2% of the deviation
_SHARING_SCORE = 5.0  # standard errors, as for the sharing between groups
_LEAST_EFFECT = 1.3


class RunMoments(NamedTuple):
    """Of every run, in each of a few long stretches. Levels are measured from the origin of the series."""

    means: Float[Array, "stretches runs"]
    deviations: Float[Array, "stretches runs"]  # about the run's own mean in that stretch
    shares: Float[Array, "stretches clocks"]  # of the stretch, which the run fills
    width: Scalar  # of a stretch

    def counted_after(self, cut: Scalar) -> Bool[Array, "stretches runs"]:
        """The stretches that begin after the cut, and that the run mostly fills."""
        begins = self.width * np.arange(len(self.means))
        return namespace(self.means).broadcast_to((begins >= cut)[:, None] & (self.shares >= 0.5), self.means.shape)


class Pooled(NamedTuple):
    """Run r is in group r mod 32."""

    squares: Float[Array, "groups slices"]  # the mean of (x − m)², where m is the late average
    tracked: Slices  # one run of each group
    tracked_runs: Array  # which those are
    moments: RunMoments


def _median(values: Float[Array, "rows columns"], counted: Bool[Array, "rows columns"]) -> Float[Array, " columns"]:
    """Of the counted entries in each column; 0 where there are none."""
    xp, count = namespace(values), counted.sum(axis=0)
    ordered = sort(xp.where(counted, values, np.finfo(values.dtype).max / 2).T)
    middles = xp.stack([xp.maximum(count - 1, 0) // 2, count // 2], axis=1)
    return xp.where(count > 0, xp.take_along_axis(ordered, middles, axis=1).mean(axis=1), 0)


def _tail_scales(falling: Float[Array, " runs"], least: Scalar) -> Float[Array, " strays"]:
    """For each number of strays, the mean excess of the values that come next: the scale of an exponential tail."""
    xp, runs = namespace(falling), len(falling)
    most, tail = int(_MOST_STRAYS * runs), int(_TAIL * runs)
    # Summed from the small end, so that a wild run does not take the digits of the rest.
    sums = reverse_cumsum(falling[: most + tail + 2])
    past_tail = slice(tail + 1, most + tail + 1)
    return xp.maximum((sums[1 : most + 1] - sums[past_tail]) / tail - falling[past_tail], least)


def _above_a_gap(falling: Float[Array, " runs"], least_scale: Scalar, chance: Scalar) -> Scalar:
    """The least of the values that lie above a gap which the tail below it cannot explain; infinite if there are none.

    If a tail is exponential with scale s, the gap below its greatest value exceeds c s with probability exp(−c), and
    later gaps are smaller. The long tail of a skewed law is heavier than that, as when a few runs of a queue are one
    long excursion. So its scale is multiplied by its ratio to that of the other tail.
    """
    xp, tail = namespace(falling), int(_TAIL * len(falling))
    scales, other_scale = _tail_scales(falling, least_scale), _tail_scales(-falling[::-1], least_scale)[0]
    gaps = -xp.diff(falling[: len(scales) + 1])
    # The scale is an average of `tail` exponential variates, so a gap over it has the F distribution.
    needed = tail * (chance ** (-1 / tail) - 1) * scales * xp.maximum(ratio(scales, other_scale), 1)
    return xp.where(gaps > needed, falling[: len(scales)], xp.inf).min()


def run_departures(
    statistic: Float[Array, "stretches runs"], counted: Bool[Array, "stretches runs"]
) -> Float[Array, "stretches runs"]:
    """How far each run lies from the median run of each stretch; 0 in stretches that do not count."""
    stride = -(-statistic.shape[1] // _FOR_MEDIAN) | 1  # odd, so that it keeps step with no group
    return (statistic - _median(statistic[:, ::stride].T, counted[:, ::stride].T)[:, None]) * counted


def strays(
    departures: Float[Array, "stretches runs"],
    counted: Bool[Array, "stretches runs"],
    deviation: Scalar,
    chance: Scalar,
) -> Bool[Array, " runs"]:
    """The runs that lie far from the rest, on one side, in every stretch. An excursion or a spike does not.

    Args:
        departures: From `run_departures`.
        counted: The stretches after the cut.
        deviation: Of the values themselves.
        chance: Of naming a sound run.
    """
    xp, typical = namespace(departures), _median(departures, counted)
    rising = sort(typical)
    bulk = rising[len(rising) // 20 : -(len(rising) // 20)]
    least_scale = xp.maximum(_LEAST_TAIL * bulk.var() ** 0.5, _ROUNDING * deviation)

    def on_side(sign: int, falling: Float[Array, " runs"]) -> Bool[Array, " runs"]:
        throughout = ((sign * departures > 0) | ~counted).all(axis=0) & (counted.sum(axis=0) > 1)
        return throughout & (sign * typical >= _above_a_gap(falling, least_scale, chance / 2))

    return on_side(1, rising[::-1]) | on_side(-1, -rising)


def sharing_within_groups(moments: RunMoments, cut: Scalar) -> Scalar:
    """The design effect among the runs of one group; exactly 1 if none shows.

    It is the ratio (Σ x_r)² / Σ x_r² of `design_effect`, with the sums over a group, where x_r is 1 if the
    mean of run r rises by more than usual from one stretch to the next, and −1 if by less. The spread between the
    groups allows for such sharing already, so it is only reported.
    """
    xp, counted = namespace(moments.means), moments.counted_after(cut)
    both = counted[1:] & counted[:-1]
    changes = xp.sign(run_departures(xp.diff(moments.means, axis=0), both))
    by_group = xp.pad(changes, ((0, 0), (0, -changes.shape[1] % GROUPS))).reshape(len(changes), -1, GROUPS)
    ratios = ratio(by_group.sum(axis=1) ** 2, (by_group**2).sum(axis=1))
    count = (ratios > 0).sum()
    effect = ratio(ratios.sum(), count)
    # Each ratio has a variance of 2 at most. The third unit allows for the correlation of successive changes.
    limit = xp.maximum(1 + _SHARING_SCORE * xp.sqrt(3 / xp.maximum(count, 1)), _LEAST_EFFECT)
    return xp.where(effect > limit, effect, 1)
