"""What the values show once the cut is known: their average, its error, and whether the runs agree."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._backend.arrays import Array, Scalar, namespace, ratio, unit_scale
from .._backend.control import select, when
from .agreement import Disagreement, compare_runs
from .cut import CUT_DRAWS, Cut
from .cycle_search import find_late_cycle
from .cycles import Cycle, KeptCycles, kept_cycles, without_cycles
from .ending import Ending
from .kept import KeptValues
from .long_run import LongRun, allow_for_sharing, long_run_error
from .remaining_bias import remaining_bias
from .replications import design_effect
from .slices import Integral, Slices, median_of_runs
from .spectral_fit import KeptBlocks, pooled
from .transforms import TransientEvidence

_ROUGH_BLOCKS = 128  # for the spread, whose error only sets the length of the bootstrap's blocks
_MEDIAN = CUT_DRAWS // 2  # among the draws of the cut; it stands in for a fixed cut that is too early
_LEAST_CYCLES = 8  # after the cut; with so many alike, the transient has ended however late it did
_ALIKE = 0.1  # of the cycle's deviation, and of the transient's
_CYCLE_RESIDUE = 1e-3  # of its deviation; no plot would show a bias so small
_DRIFT_PARTS = 8  # of the kept part; their averages show drift with little noise


class Diagnostics(NamedTuple):
    """All that is known before a model of π is fitted.

    Attributes:
        origin: The value from which every level here is measured.
        cut: The warm-up.
        spread_cut: The one that the spread alone calls for.
        ending: Where the runs leave their level for good, or freeze.
        cycles: Those of the kept part.
        running_average: Whether the series looks like one.
        rounding: The `rounding_step`.
        disagreement: The runs that are apart from the rest.
        design_effect: The factor by which noise that the runs share multiplies the variance of their average.
        kept: Statistics of the values after the cut.
        average: The estimate of the steady-state mean: their average, balanced by phase if there is a cycle.
        long_run: Its error.
        shifts: How the average would change under each of `cut.draws`.
        uncut_shift: How it would change with no cut.
        bias: As many draws of what the transient adds to it, beyond what those shifts would take out.
        late_bias: Draws of what it adds to the later half of the run, which no cut can take out.
        drift: The range of the averages of successive eighths of the kept part, and of runs that disagree.
        effective_samples: How many independent values would give as good an average.
        fewest_samples: The same for the level or the spread, whichever is slower.
    """

    origin: Scalar
    cut: Cut
    spread_cut: Cut
    ending: Ending
    cycles: KeptCycles
    running_average: Scalar
    rounding: Scalar
    disagreement: Disagreement
    design_effect: Scalar
    kept: KeptValues
    average: Scalar
    long_run: LongRun
    shifts: Float[Array, " draws"]
    uncut_shift: Scalar
    bias: Float[Array, " draws"]
    late_bias: Float[Array, " draws"]
    drift: Scalar
    effective_samples: Scalar
    fewest_samples: Scalar

    @property
    def period(self) -> Scalar:
        """The length of a cycle in elapsed time, or 0."""
        return self.cycles.length

    @property
    def whole_bias(self) -> Float[Array, " draws"]:
        """With the part of the transient that a fixed cut came too early for."""
        return self.bias - self.cut.too_early * self.shifts[_MEDIAN]

    @property
    def harmless_bias(self) -> Scalar:
        """The mean's standard error. A cycle may have no noise, and the least residue would then outweigh that."""
        of_cycle = (self.period > 0) * _CYCLE_RESIDUE * self.kept.deviation
        return namespace(self.bias).maximum(self.long_run.standard_error(0.5), of_cycle)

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


def _spread_samples(slices: Slices, kept: KeptValues, cut: Scalar, sharing: Scalar) -> Scalar:
    """The effective samples for the distance from the average, which is what slow changes of variance show in."""
    xp, durations = namespace(slices.means), slices.durations(cut)
    distances = abs(slices.values - kept.average)
    blocks = KeptBlocks.of(Integral.of(distances, slices), slices, cut, _ROUGH_BLOCKS)
    centred, scale = unit_scale((distances - blocks.average) * (durations > 0))
    deviation = scale * xp.sqrt((centred**2 * durations).sum() / kept.length)
    samples = effective_samples(deviation, long_run_error(blocks, True, False), kept.count) / sharing
    return xp.where(deviation > 0, samples, kept.count)


def _levels(integral: Integral, slices: Slices, start: Scalar) -> Float[Array, " parts"]:
    return pooled(*integral.block_means(start, slices.lengths.max(), _DRIFT_PARTS, slices))


def _drift(integral: Integral, slices: Slices, blocks: KeptBlocks, cut: Cut, disagreement: Disagreement) -> Scalar:
    xp, length = namespace(blocks.means), slices.lengths.max()
    # A late cut must not make a drift that has not ended look small.
    start = xp.where(cut.unsettled > 0.5, xp.minimum(cut.time, length / 2), cut.time)
    between = xp.where(disagreement.runs.any() & (blocks.shares > 0), blocks.run_means, blocks.average)
    levels = xp.concatenate([_levels(integral, slices, start), between])
    return levels.max() - levels.min()


def _repeats(
    integral: Integral, slices: Slices, blocks: KeptBlocks, kept: KeptValues, cut: Cut, period: Scalar
) -> Scalar:
    """Whether the kept part is many cycles, and little else. The `slices` are without them."""
    xp, length = namespace(slices.means), slices.lengths.max()
    squares = unit_scale(slices.means - blocks.average)[0] ** 2
    before, after = (
        ratio((squares * part).sum(), part.sum())
        for part in (slices.durations(0, cut.time), slices.durations(cut.time))
    )
    levels = _levels(integral, slices, cut.time)
    still = levels.max() - levels.min() <= _ALIKE * kept.deviation
    return (length - cut.time >= _LEAST_CYCLES * period) & (xp.sqrt(after) <= _ALIKE * xp.sqrt(before)) & still


def _average(
    integral: Integral, slices: Slices, blocks: KeptBlocks, cut: Cut, apart: Scalar, sharing: Scalar, inflation: Scalar
) -> dict[str, Any]:
    """The fields of `Diagnostics` that the mean rests on. `inflation` is from `without_cycles`."""
    xp, independent = namespace(slices.means), long_run_error(blocks, True, apart)
    cuts = xp.concatenate([xp.asarray([cut.time, np.zeros(())]), cut.draws])
    remaining = xp.maximum(slices.lengths[:, None] - cuts, 0)
    averages = ratio(integral.after(cuts, slices).sum(axis=0), remaining.sum(axis=0))
    long_run = allow_for_sharing(independent, integral, slices, cut.time, sharing)
    long_run = long_run._replace(unit=long_run.unit * xp.sqrt(inflation))
    end, after_end = select(cut.too_early, (cuts[_MEDIAN + 2], averages[_MEDIAN + 2]), (cuts[0], averages[0]))
    bias, late_bias = remaining_bias(integral, slices, end, after_end, long_run.standard_error(0.5), sharing)
    return {
        "average": averages[0],
        "long_run": long_run,
        "bias": bias,
        "late_bias": late_bias,
        "shifts": averages[2:] - averages[0],
        "uncut_shift": averages[1] - averages[0],
    }


def _sharing_and_cycles(
    integral: Integral, slices: Slices, cycle: Cycle, cut: Scalar, sharing: Scalar
) -> tuple[Scalar, KeptCycles]:
    """With a cycle the design effect is found again, from residuals that are free of all of it that is kept."""
    xp = namespace(slices.means)

    def found() -> tuple[Scalar, KeptCycles]:
        effect = design_effect(integral, slices, median_of_runs(slices.lengths))
        return effect, kept_cycles(slices, cycle, cut, effect)

    none = KeptCycles(cycle, xp.zeros(()), xp.zeros(()), xp.asarray(False), cut + 0.0 * slices.lengths)
    return when(cycle.period > 0, found, (sharing, none))


def measure_noise(
    evidence: TransientEvidence,
    origin: Scalar,
    cuts: tuple[Cut, Cut],
    kept: KeptValues,
    running_average: Scalar,
    rounding: Scalar,
    series: Scalar,
) -> Diagnostics:
    """Measure the noise after the cut. `cuts` are it and the spread's; `series` is how many are judged together."""
    (cut, spread_cut), xp = cuts, namespace(evidence.slices.means)
    cycle = find_late_cycle(evidence.slices, evidence.cycle, cut.time)
    slices, inflation = without_cycles(evidence.slices, cycle, cut.time)
    integral = Integral.of(slices.means, slices)
    sharing, cycles = _sharing_and_cycles(integral, slices, cycle, cut.time, evidence.design_effect)
    period = cycles.length
    blocks = KeptBlocks.of(integral, slices, cut.time)
    disagreement = compare_runs(evidence.slices, blocks, cut.time, series)
    mean = _average(integral, slices, blocks, cut, disagreement.level.any(), sharing, inflation)
    samples = effective_samples(kept.deviation, mean["long_run"], kept.count)
    ended = cut._replace(drifting=0 * cut.drifting, near_unit_root=0 * cut.drifting)
    late_cycle = (period > 0) & (cut.unsettled > 0.5)
    cut = when(late_cycle, lambda: select(_repeats(integral, slices, blocks, kept, cut, period), ended, cut), cut)
    return Diagnostics(
        origin=origin,
        cut=cut,
        spread_cut=spread_cut,
        ending=evidence.ending,
        cycles=cycles,
        running_average=running_average,
        rounding=rounding,
        disagreement=disagreement,
        design_effect=sharing,
        kept=kept,
        **mean | {"average": xp.where(period > 0, mean["average"], kept.average)},
        drift=_drift(integral, slices, blocks, cut, disagreement),
        effective_samples=samples,
        fewest_samples=xp.minimum(samples, _spread_samples(slices, kept, cut.time, sharing)),
    )


def measure_derived(slices: Slices, origin: Scalar, parent: Diagnostics) -> Diagnostics:
    """For a function of a series, such as an indicator. Only the average and its error are its own, and unbounded."""
    slices, inflation = without_cycles(slices, parent.cycles.cycle, parent.cut.time)
    integral = Integral.of(slices.means, slices)
    blocks = KeptBlocks.of(integral, slices, parent.cut.time)
    mean = _average(integral, slices, blocks, parent.cut, parent.runs_disagree, parent.design_effect, inflation)
    return parent._replace(origin=origin, kept=parent.kept._replace(floor=-np.inf, ceiling=np.inf), **mean)


def most_cautious(found: list[Diagnostics], parent: Diagnostics | None) -> Diagnostics:
    """The diagnostics of labels, from those of their scores. A `parent` may show runs apart where no score does."""
    apart = np.any([one.disagreement.runs for one in (*found, parent) if one], axis=0)
    varying = [one for one in found if one.kept.deviation > 0] or found
    return found[0]._replace(
        cycles=max(found, key=lambda one: one.period).cycles,
        running_average=False,
        disagreement=Disagreement(apart, np.zeros_like(apart)),
        design_effect=max(one.design_effect for one in found),
        kept=varying[0].kept._replace(largest_term=0.0),  # labels have no mean for one value to make
        bias=0 * found[0].bias,
        late_bias=0 * found[0].bias,
        effective_samples=min(one.effective_samples for one in varying),
        fewest_samples=min(one.fewest_samples for one in varying),
    )
