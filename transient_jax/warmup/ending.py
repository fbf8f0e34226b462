"""How a run ends: whether it leaves its level for good, or stops moving.

Both are one finding. The run's last spell, of no change or on one side of its level, is far longer than any before it.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._backend.arrays import Array, Scalar, namespace, ratio, running_maximum
from .._backend.control import for_each, when
from .slices import Integral, Slices, longest_first
from .spectral_fit import pooled
from .transients import BLOCKS

_SEARCHED_RUNS = 3  # the longest; most of them must freeze. One stuck run among many shows as a disagreement.
_FROZEN = 10  # times the longest earlier spell; after only three exponential ones, that comes once in 286 runs
_FEWEST_CHANGES = 8  # in the later half of the live part; fewer are steps of a schedule, or rare events
_APPROACH = 0.35  # of the earlier distance, in the last sixteenth; a random walk that is absorbed comes to about ¼
_LASTING = 3  # times the longest earlier spell off the level, for a spell that also ends outside the earlier range


class Ending(NamedTuple):
    """What became of a run.

    Attributes:
        time: When the run left its level or froze; infinite if it did neither.
        frozen: Whether it stopped changing abruptly.
        lasting: Whether it has been off its level for too long for that to be an excursion.
    """

    time: Scalar = np.inf
    frozen: Scalar = False
    lasting: Scalar = False


def _spells(breaks: Bool[Array, " places"], start: Scalar) -> tuple[Scalar, Array]:
    """Where the last spell begins, and the age so far of the spell at each earlier place from `start` on."""
    xp, place = namespace(breaks), np.arange(len(breaks))
    began = running_maximum(xp.where(breaks, place, 0))
    return began[-1], (place + 1 - xp.maximum(began, start)) * ((place >= start) & (place < began[-1]))


def _freeze(values: Float[Array, " slices"], count: Scalar) -> tuple[Scalar, Scalar]:
    """The slice from which a run is constant for too long, or else `count`; and whether that came abruptly."""
    xp, place = namespace(values), np.arange(len(values))
    steps = abs(xp.diff(xp.append(values[0], values))) * (place < count)
    last = xp.where(steps > 0, place, 0).max()

    def judged() -> tuple[Scalar, Scalar]:
        late = (place >= last // 2) & (place < last)
        stuck = count - last > _FROZEN * _spells(steps > 0, last // 2)[1].max()
        stuck = stuck & ((late & (steps > 0)).sum() >= _FEWEST_CHANGES)
        distance = abs(values - values[count - 1]) * (place < last)
        middle, final = abs(place - last / 2) <= last / 6, (place >= last * 15 // 16) & (place < last)
        before, at_last = (ratio((distance * part).sum(), part.sum()) for part in (middle, final))
        # A solver that has converged may flicker in its last digit for a while.
        flicker = before <= xp.minimum(4 * xp.where(steps > 0, steps, xp.inf).min(), 0.01 * distance.max())
        return xp.where(stuck, last, count), stuck & (at_last > _APPROACH * before) & ~flicker

    return when((count - last > _FROZEN) & (BLOCKS * (count - last) > count), judged, (count, xp.asarray(False)))


def _departure(means: Float[Array, " blocks"], floor: Scalar) -> tuple[Scalar, Scalar]:
    """The block from which the means are off the level of the middle half, or their number; and whether that lasts."""
    xp, place, start = namespace(means), np.arange(BLOCKS), BLOCKS // 4
    off = means - xp.sort(means[start:-start])[start]
    side = xp.sign(off) * (abs(off) > 1e-3 * abs(off[-1]))
    left, ages = _spells(xp.append(False, side[1:] != side[:-1]), start)
    earlier, longest = (place >= start) & (place < left), (ages * abs(side)).max()
    had_level = (left > BLOCKS // 2) & (4 * longest <= left - start)
    far = abs(off[-1]) > 2 * xp.maximum((abs(off) * earlier).max(), floor)
    return xp.where(had_level & far, left, BLOCKS), had_level & far & (
        BLOCKS - left > _LASTING * xp.maximum(longest, 1)
    )


def find_ending(recorded: Slices, slices: Slices, level: Integral, window: Scalar, floor: Scalar) -> Ending:
    """`recorded` are single runs. `slices` and their integral `level` have no cycles. `floor` is the least noise."""
    xp, longest = namespace(slices.means), longest_first(recorded.lengths)[:_SEARCHED_RUNS]
    widths = recorded.widths[longest]
    counts = xp.clip(xp.ceil(recorded.lengths[longest] / widths - 1e-3), 1, slices.means.shape[1]).astype(int)
    stills, abrupt = for_each(_freeze, recorded.values[longest], counts)
    stuck, frozen = (2 * each.sum() > len(longest) for each in (stills < counts, abrupt))
    end = xp.where(stuck, xp.minimum((stills * widths).min(), window), window)
    left, lasting = _departure(pooled(*level.block_means(0, end, BLOCKS, slices)), floor)
    time = xp.where(left < BLOCKS, end * left / BLOCKS, xp.where(frozen, end, xp.inf))
    return Ending(time, frozen, lasting | (stuck & (left < BLOCKS)))
