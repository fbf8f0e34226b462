"""What a model of normal noise cannot take: values far outside the later range, spikes, and almost constant runs."""

from typing import NamedTuple

from jaxtyping import Float

from .._backend.arrays import TINY, Array, Scalar, namespace, ratio, running_maximum, unit_scale
from .._backend.control import when
from .slices import Slices
from .transients import BLOCKS

_RARE_EPISODES = 10  # fewer brief departures from a constant are too few for any model of normal noise
_OUTLYING = 6  # ranges of the later blocks, or about 30 standard deviations, which the model's amplitudes still reach
_SKEWED = 1.5  # normal blocks never reach this; it is about that of the sum of two exponentials
_TREND = 1.8  # a Brownian bridge passes this once in 300; episodes that span two blocks make it once in 100
_SPIKE = 2.5  # typical steps between blocks; normal noise stands so far from both its neighbours once in 100 blocks


class InitialOutliers(NamedTuple):
    """First values that lie far outside the later range."""

    end: Scalar  # when they stop; 0 if there are none
    log_odds: Scalar  # that they are no accident of a heavy tail


def initial_outliers(slices: Slices, window: Scalar, floor: Scalar) -> InitialOutliers:
    """The first values that lie further from the second half of the window than that half's own range.

    Left in, they would hide a smaller transient behind them. They end at the first gap of more than
    one block between such values, so that a later spike does not take the run before it along. The range counts as at
    least `floor`.
    """
    xp, means, begins = namespace(slices.means), slices.means, slices.begins
    ends, whole = begins + slices.widths[:, None], (slices.lengths >= window)[:, None]
    late = whole & (ends > window / 2) & (begins < window)
    low, high = xp.where(late, means, xp.inf).min(), xp.where(late, means, -xp.inf).max()
    excess = xp.maximum(low - means, means - high)
    outside = whole & (ends <= window / 2) & (excess > xp.maximum(high - low, floor))

    last_end = running_maximum(xp.where(outside, ends, 0))
    gap = begins - xp.pad(last_end[:, :-1], ((0, 0), (1, 0)))
    unbroken = xp.where(outside & (gap > window / BLOCKS), begins, xp.inf).min(axis=1, keepdims=True)
    initial = outside & (begins < unbroken)

    # A constant tail ends a transient only if the run was mostly elsewhere before it, or often.
    episodes = (outside[:, 1:] & ~outside[:, :-1]).sum(axis=1)
    mostly = 2 * outside.sum(axis=1) * slices.widths >= last_end[:, -1]
    initial = initial | (outside & (low == high) & (mostly | (episodes >= _RARE_EPISODES))[:, None])

    # Even under Cauchy's tail, a value that is h ranges out comes once in about h times the number of later values.
    height = xp.log(xp.where(initial, excess, 0).max() + TINY) - xp.log(high - low + TINY)
    first = xp.where(initial, ends, window).min()
    log_odds = xp.maximum(height + xp.log(window / first / 20), 1)  # a tenth of those odds, and always above even
    end = _in_the_beginning(xp.where(initial, ends, 0).max(), slices, low, high, floor)
    return InitialOutliers(end, xp.where(initial.any(), log_odds, -xp.inf))


def _in_the_beginning(end: Scalar, slices: Slices, low: Scalar, high: Scalar, floor: Scalar) -> Scalar:
    """The `end` of the outlying slices, placed to a bin. The noise of a bin is at most that of white noise."""
    if (beginning := slices.beginning) is None:
        return end
    xp, edges = namespace(slices.means), beginning.edges
    noisier = xp.sqrt(ratio(slices.widths.max(), xp.diff(edges)))
    excess = xp.maximum(low - beginning.means, beginning.means - high)
    outside = (excess > noisier * xp.maximum(high - low, floor)) & (edges[:-1] < xp.minimum(end, beginning.until))
    outside = outside & (edges[:-1] < slices.lengths[:, None])
    return xp.where(end <= beginning.until, xp.where(outside, edges[1:], 0).max(), end)


def outlying_first_blocks(means: Float[Array, " blocks"], floor: Scalar) -> Scalar:
    """How many of the first block means lie 6 ranges outside the later ones, whose deviation is at least `floor`.

    Beside so tall a transient, the small misfit of the nearest time scale on the model's grid would look like a
    long tail, and the cut would come far too late.
    """
    xp, half = namespace(means), len(means) // 2
    low, high = means[half:].min(), means[half:].max()
    outlying = (xp.maximum(low - means, means - high) > _OUTLYING * xp.maximum(high - low, 5 * floor)) & (high > low)
    return xp.argmin(xp.append(outlying[:half], False))


def without_spikes(means: Float[Array, " blocks"]) -> Float[Array, " blocks"]:
    """The block means, with any that stands far from both its neighbours pulled in toward them.

    Under normal noise one draw from a heavy tail would be strong evidence: of a transient if it came early, and of a
    jump if it came last. A transient that lasts two blocks is not touched, nor are the first two blocks, nor a
    last one that is far out, as when a simulation blows up.
    """
    xp, blocks = namespace(means), len(means)
    steps = xp.abs(xp.diff(means[blocks // 2 : -1]))
    reach = _SPIKE * xp.minimum(steps, _SPIKE * steps.mean()).mean()
    before, after = xp.append(means[1], means[:-1]), xp.append(means[1:], 2 * means[-2] - means[-3])
    pulled = xp.clip(means, xp.minimum(before, after) - reach, xp.maximum(before, after) + reach)
    position = xp.arange(blocks)
    blown_up = (position == blocks - 1) & (xp.abs(means - pulled) > _OUTLYING * reach)
    return xp.where((position < 2) | blown_up | (reach == 0), means, pulled)


def only_episodes(means: Float[Array, " blocks"], alarmed: Scalar) -> Scalar:
    """Whether skewed block means show nothing but episodes at random times, which normal noise would take for drift.

    The ranks, whose law is the same for any noise, must show no change of level by the CUSUM test, and neither end
    may stand out. Unless the fit has `alarmed`, most blocks must also be alike: a queue's faint start is worth its cut.
    """
    xp, blocks = namespace(means), len(means)
    off = unit_scale(means - xp.sort(means)[blocks // 2])[0]
    centred, tie = off - off.mean(), 1e-4 * abs(off).max()
    skewed = abs((centred * centred**2).mean()) > _SKEWED * (centred**2).mean() ** 1.5
    ends, inside = xp.append(off[:2], off[-2:]), off[blocks // 16 : -blocks // 16]
    ordinary = abs(ends).max() <= 1.5 * abs(inside).max()

    def ranks_are_level() -> Scalar:
        ranks = (off[:, None] > off + tie).sum(axis=1) - (off[:, None] < off - tie).sum(axis=1)
        return abs(xp.cumsum(ranks)).max() <= _TREND * xp.sqrt((ranks**2).sum())

    return when(skewed & ordinary & (alarmed | ((abs(off) <= tie).mean() > 0.5)), ranks_are_level, xp.asarray(False))


def is_rare_events(slices: Slices) -> Scalar:
    """Whether a single run sits at its first value but for a few brief episodes, each of which has ended."""
    durations = slices.durations()
    away = (slices.means != slices.means[0, 0]) & (durations > 0)
    episodes = (away[:, 1:] & ~away[:, :-1]).sum()
    share = ratio((away * durations).sum(), durations.sum())
    ongoing = (away & (slices.begins + 1.5 * slices.widths[:, None] > slices.lengths[:, None])).any()
    return (len(slices.means) == 1) & ~ongoing & (episodes < _RARE_EPISODES) & (share < _RARE_EPISODES / BLOCKS)
