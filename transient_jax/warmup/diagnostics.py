"""What the values show once the cut is known: their average, its error, and whether the runs agree."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from .._backend.arrays import Array, Scalar, namespace, ratio, unit_scale
from .._backend.control import may_hold, select, when
from .agreement import Disagreement, Scores, among_all_runs, compare_runs, run_scores
from .cut import CUT_DRAWS, Cut
from .cycles import Cycle, KeptCycles, kept_cycles, without_cycles
from .ending import Ending
from .episodes import Episodes, rare_episodes
from .excursions import Excursions, fit_excursions
from .kept import KeptValues
from .long_run import LongRun, allow_for_sharing, error_between_runs, long_run_errors
from .pooling import Pooled, sharing_within_groups
from .r_hat import split_r_hat
from .remaining_bias import remaining_bias
from .replications import design_effect
from .slices import Integral, Slices, median_of_runs
from .spectral_fit import MANY_RUNS, KeptBlocks, pooled
from .transforms import TransientEvidence

Fits: TypeAlias = dict[str, tuple[KeptBlocks, bool]]  # the arguments of `long_run_errors`

# For the distances of one run, whose error only sets the length of the bootstrap's blocks. Several runs have few each.
_ROUGH_BLOCKS = 128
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
        group_size: How many runs each row of the slices is the average of.
        effect_within_groups: The design effect among the runs of one such group.
        jump: The height of a lone jump between two wells, or 0.
        r_hat: That of the kept part of a few runs; 0 for one run, and for many, which may each be short.
        excursions: What the increments of a few short runs say of the long side of the mean.
        episodes: The rare ones, which the stopping rule counts.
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
    group_size: Scalar = 1.0
    effect_within_groups: Scalar = 1.0
    jump: Scalar = 0.0
    r_hat: Scalar = 0.0
    excursions: Excursions = Excursions()
    episodes: Episodes = Episodes()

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
        """Whether the rows of the slices do."""
        return self.design_effect > 1

    @property
    def whole_design_effect(self) -> Scalar:
        return self.design_effect * self.effect_within_groups


def effective_samples(deviation: Scalar, long_run: LongRun, count: Scalar) -> Scalar:
    """The variance of one value over that of the average, from 1 to the number of values. A constant is worth 1."""
    xp, error = namespace(long_run.weights), long_run.standard_error(0.5)
    independent = (deviation >= xp.sqrt(count) * error) & (deviation > 0)
    return xp.where(independent, count, xp.clip(ratio(deviation, error), 1, 1e9) ** 2)


def _distances(slices: Slices, level: Scalar, cut: Scalar) -> tuple[KeptBlocks, Scalar]:
    """The blocks and the deviation of the distance from the `level`, in which slow changes of variance show."""
    xp, cut = namespace(slices.means), slices.clear_of(cut)
    distances, durations = abs(slices.values - level), slices.durations(cut)
    blocks = KeptBlocks.of(Integral.of(distances, slices), slices, cut, _ROUGH_BLOCKS if len(distances) == 1 else None)
    centred, scale = unit_scale((distances - blocks.average) * (durations > 0))
    return blocks, scale * xp.sqrt(ratio((centred**2 * durations).sum(), durations.sum()))


def _levels(integral: Integral, slices: Slices, start: Scalar) -> Float[Array, " parts"]:
    return pooled(*integral.block_means(start, slices.lengths.max(), _DRIFT_PARTS, slices))


def _drift(integral: Integral, slices: Slices, cut: Cut, run_levels: Float[Array, " runs"]) -> Scalar:
    xp, length = namespace(slices.means), slices.lengths.max()
    # A late cut must not make a drift that has not ended look small.
    start = xp.where(cut.unsettled > 0.5, xp.minimum(cut.time, length / 2), cut.time)
    levels = xp.concatenate([_levels(integral, slices, start), run_levels])
    return levels.max() - levels.min()


def _run_levels(blocks: KeptBlocks, pool: Pooled | None, cut: Scalar, disagree: Scalar) -> Float[Array, " runs"]:
    """Each run's average after the cut if they `disagree`, and otherwise that of all."""
    xp, levels, present = namespace(blocks.means), blocks.run_means, blocks.shares > 0
    if pool is not None:
        counted = pool.moments.counted_after(cut)
        levels = ratio((pool.moments.means * counted).sum(axis=0), counted.sum(axis=0))
        present = counted.sum(axis=0) > 0
    return xp.where(disagree & present, levels, blocks.average)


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


def _for_the_mean(integral: Integral, slices: Slices, blocks: KeptBlocks, cut: Scalar, sharing: Scalar) -> Fits:
    wanted = {"level": (blocks, True)}
    if len(slices.means) > 1 and may_hold(sharing > 1):
        wanted["as one"] = KeptBlocks.as_one(integral, slices, cut), True
    return wanted


def _error_of_mean(errors: dict[str, LongRun], blocks: KeptBlocks, apart: Scalar, sharing: Scalar) -> LongRun:
    """From the fits that `_for_the_mean` asked for."""
    level = errors["level"]
    if len(blocks.means) == 1:
        return level
    independent = when(apart, lambda: error_between_runs(blocks, level), level)
    return allow_for_sharing(independent, errors["as one"], sharing) if "as one" in errors else independent


def _average(
    integral: Integral, slices: Slices, cut: Cut, long_run: LongRun, sharing: Scalar, inflation: Scalar
) -> dict[str, Any]:
    """The fields of `Diagnostics` that the mean rests on. `inflation` is from `without_cycles`."""
    xp = namespace(slices.means)
    cuts = xp.concatenate([xp.asarray([cut.time, np.zeros(())]), cut.draws])
    remaining = xp.maximum(slices.lengths[:, None] - cuts, 0)
    averages = ratio(integral.after(cuts, slices).sum(axis=0), remaining.sum(axis=0))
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
    integral: Integral, slices: Slices, cycle: Cycle | None, cut: Scalar, sharing: Scalar
) -> tuple[Scalar, KeptCycles]:
    """With a cycle the design effect is found again, from residuals that are free of all of it that is kept."""
    xp = namespace(slices.means)
    zero = xp.zeros(())
    none = KeptCycles(cycle or Cycle(zero, zero), zero, zero, xp.asarray(False), cut + 0.0 * slices.lengths)
    if cycle is None:
        return sharing, none._replace(sought=False)

    def found() -> tuple[Scalar, KeptCycles]:
        effect = design_effect(integral, slices, median_of_runs(slices.lengths))
        return effect, kept_cycles(slices, cycle, cut, effect)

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
    cycle, pool = evidence.late_cycle, evidence.pooled
    slices, inflation = (evidence.slices, 1.0) if cycle is None else without_cycles(evidence.slices, cycle, cut.time)
    integral = Integral.of_means(slices)
    sharing, cycles = _sharing_and_cycles(integral, slices, cycle, cut.time, evidence.design_effect)
    period = cycles.length
    blocks = KeptBlocks.of(integral, slices, cut.time)

    # Every fit of the noise is asked for at once, so that compiled code holds that fit only once.
    wanted = _for_the_mean(integral, slices, blocks, cut.time, sharing)
    distances, distance_deviation = _distances(slices if pool is None else pool.tracked, kept.average, cut.time)
    wanted["distance"] = distances, True
    if several := len(slices.means) > 1:
        scores = run_scores(evidence.slices, blocks, cut.time) if pool is None else _tracked_scores(pool, cut.time)
        wanted |= {"run level": (scores[0].for_noise, False), "run spread": (scores[1].for_noise, False)}
    errors = long_run_errors(wanted)

    disagreement = Disagreement(xp.zeros(1, bool), xp.zeros(1, bool))
    if several:
        disagreement = compare_runs(scores, (errors["run level"], errors["run spread"]), series)
    if pool is not None:
        disagreement = among_all_runs(disagreement, pool, cut.time, kept.deviation, series)
    long_run = _error_of_mean(errors, blocks, disagreement.level.any(), sharing)
    mean = _average(integral, slices, cut, long_run, sharing, inflation)
    samples = effective_samples(kept.deviation, mean["long_run"], kept.count)
    size = slices.group_size
    spread_samples = size * effective_samples(distance_deviation, errors["distance"], kept.count / size) / sharing
    excursions = Excursions()
    if pool is None:  # so many runs have had their long excursions
        excursions = fit_excursions(slices, cut.time, kept, xp.where(period > 0, xp.inf, samples), sharing)

    if cycle is not None:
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
        drift=_drift(integral, slices, cut, _run_levels(blocks, pool, cut.time, disagreement.runs.any())),
        effective_samples=samples,
        fewest_samples=xp.minimum(samples, xp.where(distance_deviation > 0, spread_samples, kept.count)),
        group_size=size,
        effect_within_groups=1.0 if pool is None else sharing_within_groups(pool.moments, cut.time),
        r_hat=split_r_hat(evidence.slices, cut.time) if 1 < len(slices.means) < MANY_RUNS else 0.0,
        excursions=excursions,
        episodes=rare_episodes(integral, slices, cut.time, blocks.average),
    )


def _tracked_scores(pool: Pooled, cut: Scalar) -> tuple[Scores, Scores]:
    cut = pool.tracked.clear_of(cut)
    blocks = KeptBlocks.of(Integral.of(pool.tracked.means, pool.tracked), pool.tracked, cut)
    return run_scores(pool.tracked, blocks, cut)


def measure_derived(slices: Slices, origin: Scalar, parent: Diagnostics) -> Diagnostics:
    """For a function of a series, such as an indicator. Only the average and its error are its own, and unbounded."""
    cut, sharing = parent.cut, parent.design_effect
    slices, inflation = without_cycles(slices._replace(group_size=parent.group_size), parent.cycles.cycle, cut.time)
    integral = Integral.of_means(slices)
    blocks = KeptBlocks.of(integral, slices, cut.time)
    errors = long_run_errors(_for_the_mean(integral, slices, blocks, cut.time, sharing))
    long_run = _error_of_mean(errors, blocks, parent.runs_disagree, sharing)
    mean = _average(integral, slices, cut, long_run, sharing, inflation)
    unbounded = parent.kept._replace(floor=-np.inf, ceiling=np.inf)
    return parent._replace(origin=origin, kept=unbounded, excursions=Excursions(), **mean)


def most_cautious(found: list[Diagnostics], parent: Diagnostics | None) -> Diagnostics:
    """The diagnostics of states, from those of their scores. A `parent` may show runs apart where no score does."""
    apart = np.any([one.disagreement.runs for one in (*found, parent) if one], axis=0)
    varying = [one for one in found if one.kept.deviation > 0] or found
    return found[0]._replace(
        cycles=max(found, key=lambda one: one.period).cycles,
        running_average=False,
        disagreement=Disagreement(apart, np.zeros_like(apart)),
        design_effect=max(one.design_effect for one in found),
        kept=varying[0].kept,
        effective_samples=min(one.effective_samples for one in varying),
        fewest_samples=min(one.fewest_samples for one in varying),
        jump=max(one.jump for one in found),
        r_hat=max(one.r_hat for one in found),
    )


def without_mean(found: Diagnostics) -> Diagnostics:
    """For labels, which have no mean for a transient to bias or for one value to make."""
    kept = found.kept._replace(largest_term=0.0)
    return found._replace(kept=kept, bias=0 * found.bias, late_bias=0 * found.bias, excursions=Excursions())
