"""Fitting the transient model to several transforms of the same runs.

The level is the main one. Zooms on it, each on the first eighth of the last, place a transient of a few blocks. If they
move the cut much earlier, the level is fitted again to the rest, which may have a faint slow transient too.

The normal scores of the ranks show a start on the short side of a skewed law. The spread, which is their size, shows a
change of variance, an oscillation that grows, and starts on both sides of the level that cancel in the average. It is
fitted after the level's cut, so that one transient is not counted again in another form, and has one zoom.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._backend.arrays import Array, Scalar, namespace, special_functions
from .._backend.control import before_and_after, branch, entry, repeat_while, replace_entry, select, stack, when
from .._backend.sparing import if_needed
from .cycle_search import Search, find_cycle
from .cycles import Cycle, departures, tie_margin
from .ending import Ending, find_ending
from .fit import TransientFit, fit_transient, has_ended, no_transient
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

_ZOOM = 8
_ZOOMS = 6  # on the level. They reach single values in a run of 128 × 8⁶, or 33 million.
# The transforms, in the order in which they are fitted. The zooms on the level follow it.
LEVEL = 0
REST, SPREAD, SPREAD_ZOOM, RANKS, TRANSFORMS = range(_ZOOMS + 1, _ZOOMS + 6)
_POWERS = np.array([*range(_ZOOMS + 1), 0, 0, 1, 0], np.int32)  # each sees the window over `_ZOOM` to this power
_SERIES = np.array([0] * SPREAD + [1, 1, 2], np.int32)  # which it is fitted to: the means, the spread or the scores
IS_ZOOM = _POWERS > 0
_FEW_BLOCKS = 4  # a cut within these is placed by the next zoom, in which it takes up a quarter
_SURELY_LATER = 0.9  # the probability that the best cut lies past those, above which no zoom is fitted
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
    coarse_cut: Scalar  # from the first fit to the level
    level_cut: Scalar  # from all those so far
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
    slices = slices.with_means(stacked[0], changed=period > 0)
    integrals = Integral.of(stacked, slices)
    level = entry(integrals, 0)
    least_noise = _LEAST_NOISE * deviation
    outliers = initial_outliers(slices, window, least_noise)
    sharing = design_effect(level, slices, window)

    spacing = usual / median_of_runs(slices.counts)

    def fit_next(state: _Progress) -> _Progress:
        index = state.wanted.argmax()
        of_level = index < SPREAD
        follows_the_cut = (index >= REST) & (index < RANKS)
        start = xp.where(follows_the_cut, state.level_cut, outliers.end)
        start = xp.where(of_level, start, slices.clear_of(start))
        stop = start + (window - start) / _ZOOM ** xp.asarray(_POWERS)[index]
        in_block = xp.maximum((stop - start) / BLOCKS / spacing, 1)
        floor = xp.where(of_level, least_noise / xp.sqrt(in_block), _LEAST_SCORE_NOISE)
        frame = _Frame(window, start, stop, xp.asarray(IS_ZOOM)[index], floor, sharing, state.wanted.any())
        beginning = slices.beginning and slices.beginning.unless(~of_level)
        integral = entry(integrals, xp.asarray(_SERIES)[index]).with_beginning(beginning, slices)
        fit = partial(_fit_transform, slices, integral, frame)
        transform = branch(choice, [partial(fit, blocks) for blocks in BLOCK_COUNTS], entry(state.transforms, index))
        return _after_fitting(state, index, transform)

    spans = (window - outliers.end) / _ZOOM**_POWERS
    resolved = xp.where(_SERIES == 0, slices.resolves(spans, BLOCKS), slices.without_beginning.resolves(spans, BLOCKS))
    possible = ~is_rare_events(slices) & (~IS_ZOOM | resolved)
    blank = stack([Transform(outliers.end, window, xp.asarray(False), no_transient(window))] * TRANSFORMS)
    done = repeat_while(lambda state: state.wanted.any(), fit_next, _Progress(blank, possible, *[outliers.end] * 3))
    single_runs = recorded if pooled is None else pooled.tracked
    ending = find_ending(single_runs, slices, level, window, least_noise)
    jump = lone_jump(level, slices, window, deviation)
    return TransientEvidence(
        recorded, pooled, cycle, cycle, outliers, done.transforms, sharing, ending, jump, done.latest_cut
    )


def _after_fitting(state: _Progress, index: Scalar, transform: Transform) -> _Progress:
    """Store the transform at `index`, and strike out those that the choice of the cut would now not consult."""
    xp, fit, position = namespace(transform.start), transform.fit, np.arange(TRANSFORMS)
    transient = special_functions(transform.start).expit(fit.log_odds)
    drifting = transient * fit.given.drifting
    cut = fit.best_cut(transient, drifting)
    time = transform.start + (transform.stop - transform.start) * cut / BLOCKS
    moves_the_cut = (index == LEVEL) | ((index < SPREAD) & has_ended(transient, transient * (1 - fit.given.settled)))
    level_cut = xp.where(moves_the_cut, time, state.level_cut)

    # One odd block fits a faint slow transient nearly as well as a brief tall one. Only a zoom tells them apart.
    best_cuts = fit.best_cut_posterior(transient, drifting)
    later = np.arange(BLOCKS) > xp.where(transform.after_outliers, 0, _FEW_BLOCKS)
    well_placed = (best_cuts * later).sum() > _SURELY_LATER * best_cuts.sum()
    needless = (
        (IS_ZOOM & (xp.asarray(_SERIES)[index] == _SERIES) & well_placed)
        | ((position == SPREAD_ZOOM) & (index == SPREAD) & (transient <= 0.5))
        | ((position == RANKS) & moves_the_cut & ((cut > 0) | transform.after_outliers))
    )
    coarse_cut = xp.where(index == LEVEL, time, state.coarse_cut)
    latest_cut = xp.maximum(state.latest_cut, time)
    wanted = xp.where(position == REST, 2 * level_cut < coarse_cut, state.wanted & ~needless) & (position > index)
    return _Progress(replace_entry(state.transforms, index, transform), wanted, coarse_cut, level_cut, latest_cut)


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
