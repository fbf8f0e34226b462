"""Rare episodes, such as a machine's breakdowns. However many values they last, each counts as one for the mean."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._backend.arrays import Array, Scalar, namespace, ratio
from .slices import Integral, Slices

_BLOCKS = 256  # over all the runs: long enough to average out fast noise, and short enough to keep episodes apart
_FEWEST_IN_RUN = 8  # blocks, however many the runs
_HEIGHT = 0.25  # of the furthest block. Normal noise passes that a quarter of the time, and a queue a sixth.
_RARE = 0.1  # of the time


class Episodes(NamedTuple):
    """The spells in which the block means stand far out, on the side of the furthest.

    Attributes:
        number: How many there are; infinite if they are not rare.
        share_of_mean: What they add to the average, without its sign.
    """

    number: Scalar = float("inf")
    share_of_mean: Scalar = 0.0


def _far_out(areas: Float[Array, "runs blocks"]) -> Bool[Array, "runs blocks"]:
    heights = areas * namespace(areas).where(areas.max() < -areas.min(), -1, 1)
    return heights > _HEIGHT * heights.max()


def rare_episodes(integral: Integral, slices: Slices, cut: Scalar, average: Scalar) -> Episodes:
    """Those after the `cut`. An early episode may have been cut as if it were the warm-up, so those before it count
    too, if no run opens with one and most runs have none."""
    xp, length = namespace(slices.means), slices.lengths.max()
    blocks = max(_BLOCKS // len(slices.means), _FEWEST_IN_RUN)
    means, filled = integral.block_means(0, length, blocks, slices)
    areas = (means - average) * filled
    is_kept = np.arange(blocks) * length / blocks >= cut
    anywhere = _far_out(areas)
    # A transient is at its furthest when the run opens. An episode that began a moment later is not.
    first = integral.block_means(0, length / slices.counts.max(), 1, slices)[0][:, 0] - average
    opens_with_one = anywhere[:, 0] & (first * xp.sign(areas[:, 0]) > abs(areas[:, 0]) / 2)
    by_chance = ~opens_with_one.any() & ((anywhere & ~is_kept).any(axis=1).mean() < 0.5)
    counted = is_kept | by_chance

    far_out, time = _far_out(areas * counted), (filled * counted).sum()
    number = far_out[:, 0].sum() + (far_out[:, 1:] & ~far_out[:, :-1]).sum()
    is_rare = (far_out * filled).sum() < _RARE * time
    return Episodes(xp.where(is_rare, number, xp.inf), ratio(abs((far_out * areas).sum()), time))
