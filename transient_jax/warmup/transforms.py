"""Fitting the transient model to several transforms of the same runs.

The level is the main one. The normal scores of the ranks show a start on the short side of a skewed law. The spread,
which is their size, shows a change of variance, an oscillation that grows, and starts on both sides of the level that
cancel in the average. Zooms on the level, each on the first eighth of the last, place a transient of a few blocks.
"""

from functools import partial
from typing import NamedTuple

from jaxtyping import Bool

from .._backend.arrays import Array, Scalar, namespace, special_functions
from .._backend.control import branch, entry, repeat_while, replace_entry, select, stack, when
from .._backend.sparing import if_needed
from .cycles import Cycle, departures, tie_margin
from .ending import Ending, find_ending
from .fit import TransientFit, fit_transient, no_transient
from .outliers import (
    InitialOutliers,
    initial_outliers,
    is_rare_events,
    only_episodes,
    outlying_first_blocks,
    without_spikes,
)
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
    cycle: Cycle
    outliers: InitialOutliers
    transforms: Transform  # stacked; those that were not needed show no transient
    design_effect: Scalar  # above 1 if the runs share their noise
    ending: Ending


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


def block_choice(values: Scalar, held: bool) -> Scalar:
    """The position in `BLOCK_COUNTS` of the most blocks that so many observations fill. Held values fill any."""
    if held:
        return len(BLOCK_COUNTS) - 1
    return sum(1 * (values >= blocks) for blocks in BLOCK_COUNTS[1:])


def fit_transforms(slices: Slices, cycle: Cycle, choice: Scalar) -> TransientEvidence:
    """Take out cycles and initial outliers, and fit each transform of what is left.

    Args:
        slices: The runs.
        cycle: From `find_cycle`.
        choice: From `block_choice`. If it is a JAX array, every number of blocks is compiled.
    """
    xp = namespace(slices.means)
    # Runs much shorter than the median cannot show the whole window, so they follow the others' cut.
    usual = median_of_runs(slices.lengths)
    window = xp.where(slices.lengths >= _NEARLY_WHOLE * usual, slices.lengths, usual).min()
    quantiles = sample_quantiles(slices.sample(slices.values, window / 2, window, SAMPLE))
    deviation = typical_deviation(quantiles)
    # The scores are those of the values as they came, so that they show a cycle grow.
    scores = normal_scores(slices.values, quantiles + tie_margin(cycle.period, deviation))
    stacked = xp.stack([slices.means, abs(scores), scores])
    stacked = if_needed(cycle.period > 0, departures, (stacked, slices, cycle), stacked)
    recorded, slices, integrals = slices, slices._replace(means=stacked[LEVEL]), Integral.of(stacked, slices)
    least_noise = _LEAST_NOISE * deviation
    outliers = initial_outliers(slices, window, least_noise)
    sharing = design_effect(entry(integrals, LEVEL), slices, window)

    position = xp.arange(TRANSFORMS)
    zoomed = position >= FIRST_ZOOM
    stops = outliers.end + (window - outliers.end) / _ZOOM ** xp.maximum(position - FIRST_ZOOM + 1, 0)
    # A zoom needs a value and a slice for each of its blocks.
    spacing = usual / median_of_runs(slices.counts)
    finest = xp.maximum(spacing, median_of_runs(slices.widths))
    possible = ~is_rare_events(slices) & (~zoomed | (stops - outliers.end >= BLOCKS * finest))

    def fit_next(state: _Progress) -> _Progress:
        index = state.wanted.argmax()
        of_level = (index == LEVEL) | zoomed[index]
        start, stop = xp.where(index == SPREAD, state.level_cut, outliers.end), stops[index]
        in_block = xp.maximum((stop - start) / BLOCKS / spacing, 1)
        floor = xp.where(of_level, least_noise / xp.sqrt(in_block), _LEAST_SCORE_NOISE)
        frame = _Frame(window, start, stop, zoomed[index], floor, sharing, state.wanted.any())
        fit = partial(_fit_transform, slices, entry(integrals, xp.where(of_level, LEVEL, index)), frame)
        transform = branch(choice, [partial(fit, blocks) for blocks in BLOCK_COUNTS], entry(state.transforms, index))

        # Transforms that the choice of the cut would not consult are never fitted.
        transient = special_functions(window).expit(transform.fit.log_odds)
        cut = transform.fit.best_cut(transient, transient * transform.fit.given.drifting)
        has_cut = (index == LEVEL) & ((cut > 0) | transform.after_outliers)
        well_placed = of_level & ((cut > _FEW_BLOCKS) | (transform.after_outliers & (cut > 0)))
        needless = (has_cut & (position == RANKS)) | (well_placed & zoomed)
        level_cut = xp.where(index == LEVEL, transform.start + (stop - transform.start) * cut / BLOCKS, state.level_cut)
        wanted = state.wanted & (position != index) & ~needless
        return _Progress(replace_entry(state.transforms, index, transform), wanted, level_cut)

    blank = stack([Transform(outliers.end, window, xp.asarray(False), no_transient(window))] * TRANSFORMS)
    done = repeat_while(lambda state: state.wanted.any(), fit_next, _Progress(blank, possible, outliers.end))
    ending = find_ending(recorded, slices, entry(integrals, LEVEL), window, least_noise)
    return TransientEvidence(recorded, cycle, outliers, done.transforms, sharing, ending)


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
    fit = if_needed(frame.wanted, fit_transient, (series, prior, runs, spent, floor), no_transient(series))
    transient, unsettled = special_functions(series).expit(fit.log_odds), 1 - fit.given.settled
    alarmed = transient * unsettled + (1 - transient) * fit.without.near_unit_root > 0.5
    chance = when((transient > 0.5) | alarmed, lambda: only_episodes(average, alarmed), xp.asarray(False))
    return Transform(start, frame.stop, dropped > 0, select(chance, no_transient(series), fit))
