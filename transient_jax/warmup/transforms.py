"""Fitting the transient model to several transforms of the same runs.

The level is the main one. The normal scores of the ranks show a start on the short side of a skewed law. The spread,
which is their size, shows a change of variance, an oscillation that grows, and starts on both sides of the level that
cancel in the average. Zooms on the level, each on the first eighth of the last, place a transient of a few blocks.
"""

from functools import partial
from typing import NamedTuple

from jaxtyping import Bool, Float

from .._backend.arrays import Array, Scalar, namespace, special_functions
from .._backend.control import before_and_after, branch, entry, repeat_while, replace_entry, select, stack, when
from .._backend.sparing import if_needed
from .cycle_search import Search, find_cycle
from .cycles import Cycle, departures, tie_margin
from .ending import Ending, find_ending
from .fit import TransientFit, fit_transient, no_transient
from .jumps import lone_jump
from .outliers import (
    InitialOutliers,
    initial_outliers,
    is_rare_events,
    only_episodes,
    outlying_first_blocks,
    without_spikes,
)
from .pooling import Pooled
from .ranks import SAMPLE, normal_scores, sample_quantiles, typical_deviation
from .replications import design_effect, noise_prior
from .slices import Integral, Slices, median_of_runs
from .transients import BLOCKS

LEVEL, SPREAD, RANKS, FIRST_ZOOM, TRANSFORMS = 0, 1, 2, 3, 5  # their positions, and their number
_ZOOM = 8
_FEW_BLOCKS = 4  # a cut within these is placed by the next zoom, in which it takes up a quarter
_NEARLY_WHOLE = 0.9  # of the median run; a few missing rows must not cost a run its say
# The model has no scale, so in output with no noise any residue would be a transient. Hence a floor on the noise.
_LEAST_NOISE = 0.05  # of that of independent values with the same spread; real noise is seldom so weak
_LEAST_SCORE_NOISE = 0.04  # in a block of normal scores: about that of the 128 independent values that one can hold
BLOCK_COUNTS = (16, 32, 64, BLOCKS)


class Transform(NamedTuple):
    """The fit to one transform from `start` to `stop`. If `after_outliers`, outlying blocks were dropped before."""

    start: Scalar
    stop: Scalar
    after_outliers: Scalar
    fit: TransientFit


class TransientEvidence(NamedTuple):
    """All the evidence on the warm-up, before any prior odds are applied to it."""

    slices: Slices
    pooled: Pooled | None
    cycle: Cycle | None  # None if none is sought
    late_cycle: Cycle | None  # the same, unless one showed only after a late cut
    outliers: InitialOutliers
    transforms: Transform  # stacked; those that were not needed show no transient
    design_effect: Scalar  # above 1 if the runs share their noise
    ending: Ending
    jump: Scalar  # from `lone_jump`
    latest_cut: Scalar  # that any transform calls for on even odds


class _Frame(NamedTuple):
    """Where a transform lies in the window, and what is assumed of its noise."""

    window: Scalar
    start: Scalar
    stop: Scalar
    zoomed: Scalar
    floor: Scalar  # on the deviation of one run's block means
    design_effect: Scalar
    wanted: Scalar  # False for a member of a batch that has all its transforms, and waits for the others


class _Progress(NamedTuple):
    transforms: Transform  # stacked
    wanted: Bool[Array, " transforms"]  # those still to be fitted
    level_cut: Scalar  # where the fit to the spread begins, so that one transient is not counted again in another form
    latest_cut: Scalar


def block_choice(values: Scalar, held: bool) -> Scalar:
    """The position in `BLOCK_COUNTS` of the most blocks that so many observations fill. Held values fill any."""
    if held:
        return len(BLOCK_COUNTS) - 1
    return sum(1 * (values >= blocks) for blocks in BLOCK_COUNTS[1:])


def weigh_evidence(slices: Slices, pooled: Pooled | None, known: Cycle | None, choice: Scalar) -> TransientEvidence:
    """Search for a cycle, fit the transforms of what it leaves, and search again if the cut is late.

    A long transient hides a cycle from the first search.

    Args:
        slices: The runs, or the averages of groups of them.
        pooled: What else is known of such groups.
        known: The periods that were stated, or None if no cycle is sought.
        choice: From `block_choice`. If it is a JAX array, every number of blocks is compiled.
    """
    if known is None:
        return _fit_transforms(slices, pooled, None, choice)

    def fit(cycle: Cycle) -> tuple[TransientEvidence, Search]:
        evidence = _fit_transforms(slices, pooled, cycle, choice)
        return evidence, Search.after_cut(slices, cycle, evidence.latest_cut)

    evidence, late_cycle = before_and_after(partial(find_cycle, slices), Search.first(slices, known), fit)
    return evidence._replace(late_cycle=late_cycle)


def _late_quantiles(series: Float[Array, "runs slices"], slices: Slices, window: Scalar) -> Float[Array, " quantiles"]:
    return sample_quantiles(slices.sample(series, window / 2, window, SAMPLE))


def _fit_transforms(slices: Slices, pooled: Pooled | None, cycle: Cycle | None, choice: Scalar) -> TransientEvidence:
    """Take out cycles and initial outliers, and fit each transform of what is left."""
    xp, recorded = namespace(slices.means), slices
    # Runs much shorter than the median cannot show the whole window, so they follow the others' cut.
    usual = median_of_runs(slices.lengths)
    window = xp.where(slices.lengths >= _NEARLY_WHOLE * usual, slices.lengths, usual).min()
    period = 0.0 if cycle is None else cycle.period

    def scores_of(series: Float[Array, "runs slices"]) -> tuple[Array, Scalar]:
        """The scores are those of the values as they came, so that they show a cycle grow."""
        quantiles = _late_quantiles(series, slices, window)
        deviation = typical_deviation(quantiles)
        return normal_scores(series, quantiles + tie_margin(period, deviation)), deviation

    scores, deviation = scores_of(slices.values)
    spread = abs(scores) if pooled is None else scores_of(pooled.squares)[0]
    stacked = xp.stack([slices.means, spread, scores])
    if cycle is not None:
        stacked = if_needed(period > 0, departures, (stacked, slices, cycle), stacked)
    slices = slices.with_means(stacked[LEVEL], changed=period > 0)
    integrals = Integral.of(stacked, slices)
    least_noise = _LEAST_NOISE * deviation
    outliers = initial_outliers(slices, window, least_noise)
    sharing = design_effect(entry(integrals, LEVEL), slices, window)

    position = xp.arange(TRANSFORMS)
    zoomed = position >= FIRST_ZOOM
    stops = outliers.end + (window - outliers.end) / _ZOOM ** xp.maximum(position - FIRST_ZOOM + 1, 0)
    spacing = usual / median_of_runs(slices.counts)
    possible = ~is_rare_events(slices) & (~zoomed | (stops - outliers.end >= BLOCKS * slices.finest))

    def fit_next(state: _Progress) -> _Progress:
        index = state.wanted.argmax()
        of_level = (index == LEVEL) | zoomed[index]
        start, stop = xp.where(index == SPREAD, state.level_cut, outliers.end), stops[index]
        start = xp.where(of_level, start, slices.clear_of(start))
        in_block = xp.maximum((stop - start) / BLOCKS / spacing, 1)
        floor = xp.where(of_level, least_noise / xp.sqrt(in_block), _LEAST_SCORE_NOISE)
        frame = _Frame(window, start, stop, zoomed[index], floor, sharing, state.wanted.any())
        beginning = slices.beginning and slices.beginning.unless(~of_level)
        integral = entry(integrals, xp.where(of_level, LEVEL, index)).with_beginning(beginning, slices)
        fit = partial(_fit_transform, slices, integral, frame)
        transform = branch(choice, [partial(fit, blocks) for blocks in BLOCK_COUNTS], entry(state.transforms, index))

        # Transforms that the choice of the cut would not consult are never fitted.
        transient = special_functions(window).expit(transform.fit.log_odds)
        cut = transform.fit.best_cut(transient, transient * transform.fit.given.drifting)
        has_cut = (index == LEVEL) & ((cut > 0) | transform.after_outliers)
        well_placed = of_level & ((cut > _FEW_BLOCKS) | (transform.after_outliers & (cut > 0)))
        needless = (has_cut & (position == RANKS)) | (well_placed & zoomed)
        time = transform.start + (stop - transform.start) * cut / BLOCKS
        level_cut = xp.where(index == LEVEL, time, state.level_cut)
        wanted = state.wanted & (position != index) & ~needless
        latest_cut = xp.maximum(state.latest_cut, time)
        return _Progress(replace_entry(state.transforms, index, transform), wanted, level_cut, latest_cut)

    blank = stack([Transform(outliers.end, window, xp.asarray(False), no_transient(window))] * TRANSFORMS)
    done = repeat_while(lambda state: state.wanted.any(), fit_next, _Progress(blank, possible, *[outliers.end] * 2))
    single_runs = recorded if pooled is None else pooled.tracked
    ending = find_ending(single_runs, slices, entry(integrals, LEVEL), window, least_noise)
    jump = lone_jump(entry(integrals, LEVEL), slices, window, deviation)
    return TransientEvidence(
        recorded, pooled, cycle, cycle, outliers, done.transforms, sharing, ending, jump, done.latest_cut
    )


def _fit_transform(slices: Slices, integral: Integral, frame: _Frame, blocks: int) -> Transform:
    xp, used = namespace(slices.means), slices.lengths >= frame.window
    shares, runs = used / used.sum(), xp.maximum(used.sum() / frame.design_effect, 1)
    floor = frame.floor / xp.sqrt(runs)
    means, _ = integral.block_means(frame.start, frame.stop, blocks, slices)
    dropped = outlying_first_blocks(shares @ means, floor) * ~frame.zoomed
    start = frame.start + (frame.stop - frame.start) * dropped / blocks
    means = when(dropped > 0, lambda: integral.block_means(start, frame.stop, blocks, slices)[0], means)
    spent = xp.where(frame.zoomed, 0, start / frame.window)
    prior = noise_prior(means, used, frame.design_effect)
    average = shares @ means
    series = without_spikes(average)
    fit = if_needed(
        frame.wanted, fit_transient, (series, prior, runs * slices.group_size, spent, floor), no_transient(series)
    )
    transient, unsettled = special_functions(series).expit(fit.log_odds), 1 - fit.given.settled
    alarmed = transient * unsettled + (1 - transient) * fit.without.near_unit_root > 0.5
    chance = when((transient > 0.5) | alarmed, lambda: only_episodes(average, alarmed), xp.asarray(False))
    return Transform(start, frame.stop, dropped > 0, select(chance, no_transient(series), fit))
