"""What the values show once the cut is known: their average, its error, and whether the runs agree."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._arrays import Array, Scalar, namespace, ratio, unit_scale
from .agreement import Disagreement, compare_runs
from .cut import Cut
from .cycles import remove_late_cycles
from .kept import KeptValues
from .long_run import LongRun, allow_for_sharing, long_run_error
from .slices import Integral, Slices
from .views import TransientEvidence
from .waves import KeptBlocks, pooled

_ROUGH_BLOCKS = 128  # for the spread, whose error only sets the length of the bootstrap's blocks
_DRIFT_PARTS = 8  # of the kept part; their averages show drift with little noise


class Diagnostics(NamedTuple):
    """All that is known before a model of π is fitted.

    Attributes:
        origin: The value from which every level here is measured.
        cut: The warm-up.
        spread_cut: The one that the spread alone calls for.
        period: Of the longest cycle, or 0.
        running_average: Whether the series looks like one.
        disagreement: The runs that are apart from the rest.
        design_effect: The factor by which noise that the runs share multiplies the variance of their average.
        kept: Statistics of the values after the cut.
        part_cycle: What an incomplete cycle adds to their average.
        long_run: The error of their average.
        shifts: How the average would change under each of `cut.draws`.
        uncut_shift: How it would change with no cut.
        drift: The range of the averages of successive eighths of the kept part, and of runs that disagree.
        effective_samples: How many independent values would give as good an average.
        fewest_samples: The same for the level or the spread, whichever is slower.
    """

    origin: Scalar
    cut: Cut
    spread_cut: Cut
    period: Scalar
    running_average: Scalar
    disagreement: Disagreement
    design_effect: Scalar
    kept: KeptValues
    part_cycle: Scalar
    long_run: LongRun
    shifts: Float[Array, " draws"]
    uncut_shift: Scalar
    drift: Scalar
    effective_samples: Scalar
    fewest_samples: Scalar

    @property
    def average(self) -> Scalar:
        """The estimate of the steady-state mean, less the origin."""
        return self.kept.average - self.part_cycle

    @property
    def runs_disagree(self) -> Scalar:
        return self.disagreement.runs.any()

    @property
    def runs_share_noise(self) -> Scalar:
        return self.design_effect > 1


def effective_samples(deviation: Scalar, long_run: LongRun, count: Scalar) -> Scalar:
    """The variance of one value over that of the average, from 1 to the number of values. A constant is worth 1."""
    xp, error = namespace(long_run.weights), long_run.standard_error(0.5)
    independent = (deviation >= xp.sqrt(count) * error) & (deviation > 0)
    return xp.where(independent, count, xp.clip(ratio(deviation, error), 1, 1e9) ** 2)


def _spread_samples(slices: Slices, kept: KeptValues, cut: Scalar, design_effect: Scalar) -> Scalar:
    """The effective samples for the distance from the average, which is what slow changes of variance show in."""
    xp, durations = namespace(slices.means), slices.durations(cut)
    distances = abs(slices.values - kept.average)
    blocks = KeptBlocks.of(Integral.of(distances, slices), slices, cut, _ROUGH_BLOCKS)
    centred, scale = unit_scale((distances - blocks.average) * (durations > 0))
    deviation = scale * xp.sqrt((centred**2 * durations).sum() / kept.length)
    samples = effective_samples(deviation, long_run_error(blocks), kept.count) / design_effect
    return xp.where(deviation > 0, samples, kept.count)


def _drift(integral: Integral, slices: Slices, blocks: KeptBlocks, cut: Cut, disagreement: Disagreement) -> Scalar:
    xp, length = namespace(blocks.means), slices.lengths.max()
    # A late cut must not make a drift that has not ended look small.
    start = xp.where(cut.unsettled > 0.5, xp.minimum(cut.time, length / 2), cut.time)
    means, filled = integral.block_means(start, length, _DRIFT_PARTS, slices)
    between = xp.where(disagreement.runs.any() & (blocks.shares > 0), blocks.run_means, blocks.average)
    levels = xp.concatenate([pooled(means, filled), between])
    return levels.max() - levels.min()


def averages_after(integral: Integral, slices: Slices, cuts: Float[Array, " cuts"]) -> Float[Array, " cuts"]:
    """The pooled average of what each cut keeps."""
    remaining = namespace(slices.means).maximum(slices.lengths[:, None] - cuts, 0)
    return ratio(integral.after(cuts, slices).sum(axis=0), remaining.sum(axis=0))


def measure_noise(
    evidence: TransientEvidence,
    origin: Scalar,
    cuts: tuple[Cut, Cut],
    kept: KeptValues,
    running_average: Scalar,
    series: Scalar,
) -> Diagnostics:
    """Measure the noise after the cut. `cuts` are it and the spread's; `series` is how many are judged together."""
    cut, spread_cut = cuts
    xp = namespace(evidence.slices.means)
    slices, late_period = remove_late_cycles(evidence.slices, cut.time)
    period = xp.where(evidence.period > 0, evidence.period, late_period)
    integral = Integral.of(slices.means, slices)
    blocks = KeptBlocks.of(integral, slices, cut.time)
    disagreement = compare_runs(slices, blocks, cut.time, series)
    independent = long_run_error(blocks, apart=disagreement.level.any())
    long_run = allow_for_sharing(independent, integral, slices, cut.time, evidence.design_effect)
    samples = effective_samples(kept.deviation, long_run, kept.count)

    averages = averages_after(integral, slices, xp.concatenate([xp.asarray([cut.time, np.zeros(())]), cut.draws]))
    return Diagnostics(
        origin=origin,
        cut=cut,
        spread_cut=spread_cut,
        period=period,
        running_average=running_average,
        disagreement=disagreement,
        design_effect=evidence.design_effect,
        kept=kept,
        part_cycle=xp.where(period > 0, kept.average - averages[0], 0),
        long_run=long_run,
        shifts=averages[2:] - averages[0],
        uncut_shift=averages[1] - averages[0],
        drift=_drift(integral, slices, blocks, cut, disagreement),
        effective_samples=samples,
        fewest_samples=xp.minimum(samples, _spread_samples(slices, kept, cut.time, evidence.design_effect)),
    )
