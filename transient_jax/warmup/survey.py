"""Fitting the transient model to several views of the same runs.

The level is the main view. The ranks, as normal scores, show a start on the short side of a skewed law. The spread,
which is their size, shows a change of variance, and starts on both sides of the level that cancel in the average.
Closer views of the level, each of the first eighth of the last, place a transient that fills only a few blocks.
"""

from functools import partial
from typing import NamedTuple

from jaxtyping import Bool

from .._arrays import Array, Scalar, namespace, special_functions
from .._control import branch, entry, repeat_while, replace_entry, stack
from .cycles import remove_cycles
from .fit import TransientFit, fit_transient, no_transient
from .opening import Opening, is_rare_events, opening_outliers, towering_blocks, without_spikes
from .ranks import SAMPLE, landmarks, normal_scores, typical_deviation
from .replications import noise_prior
from .slices import Integral, Slices, median_of_runs
from .transients import BLOCKS

LEVEL, SPREAD, RANKS, FIRST_CLOSE_UP, VIEWS = 0, 1, 2, 3, 5  # positions in `Survey.views`, and their number
_ZOOM = 8
_FEW_BLOCKS = 4  # a cut within these is placed by the next closer view, in which it takes up a quarter
_MANY_CYCLES = 8  # in the window; these lie an octave above the lowest cutoff
_FINEST_LEVEL = 0.05
_FINEST_SCORE = 0.04
BLOCK_COUNTS = (16, 32, 64, BLOCKS)


class View(NamedTuple):
    """The fit to the time from `start` to `stop`. If `towering`, blocks were dropped before `start`."""

    start: Scalar
    stop: Scalar
    towering: Scalar
    fit: TransientFit


class Survey(NamedTuple):
    """All the evidence on the warm-up, before any prior odds are applied to it."""

    slices: Slices  # without their cycles
    period: Scalar  # of the longest cycle, or 0
    opening: Opening
    views: View  # stacked; those that were not needed show no transient


class _Progress(NamedTuple):
    views: View  # stacked
    wanted: Bool[Array, " views"]  # those still to be fitted
    level_cut: Scalar  # where the spread's view begins, so that one transient is not counted again in another form


def block_choice(values: Scalar, held: bool) -> Scalar:
    """The position in `BLOCK_COUNTS` of the most blocks that so many observations fill. Held values fill any."""
    if held:
        return len(BLOCK_COUNTS) - 1
    return sum(1 * (values >= blocks) for blocks in BLOCK_COUNTS[1:])


def survey_slices(slices: Slices, choice: Scalar) -> Survey:
    """Take out cycles and opening outliers, and fit each view of what is left.

    Args:
        slices: The runs.
        choice: From `block_choice`. If it is a JAX array, every number of blocks is compiled.
    """
    xp = namespace(slices.means)
    # Runs shorter than the median cannot show the whole window, so they follow the others' cut.
    window = median_of_runs(slices.lengths)
    values, quantiles = slices.values, landmarks(slices.sample(slices.values, window / 2, window, SAMPLE))
    slices, period = remove_cycles(slices)
    # The scores keep a cycle, so that they show it grow; but a slow one would pass for drift.
    scores = normal_scores(xp.where(_MANY_CYCLES * period <= window, values, slices.values), quantiles)
    integrals = Integral.of(xp.stack([slices.means, abs(scores), scores]), slices)
    least_noise = _FINEST_LEVEL * typical_deviation(quantiles)
    opening = opening_outliers(slices, window, least_noise)

    position = xp.arange(VIEWS)
    close_up = position >= FIRST_CLOSE_UP
    stops = opening.end + (window - opening.end) / _ZOOM ** xp.maximum(position - FIRST_CLOSE_UP + 1, 0)
    # A closer view needs a value and a slice for each of its blocks.
    finest = xp.maximum(window / median_of_runs(slices.counts), median_of_runs(slices.widths))
    possible = ~is_rare_events(slices) & (~close_up | (stops - opening.end >= BLOCKS * finest))

    def fit_next(state: _Progress) -> _Progress:
        index = state.wanted.argmax()
        integral = entry(integrals, xp.where(close_up[index], LEVEL, index))
        start = xp.where(index == SPREAD, state.level_cut, opening.end)
        in_block = median_of_runs(slices.counts) * (stops[index] - start) / window / BLOCKS
        floor = xp.where((index == LEVEL) | close_up[index], least_noise / xp.sqrt(xp.maximum(in_block, 1)), _FINEST_SCORE)
        fit = partial(_fit_view, slices, integral, window, start, stops[index], close_up[index], floor)
        view = branch(choice, [partial(fit, blocks) for blocks in BLOCK_COUNTS])
        # Views that the choice of the cut would not consult are never fitted.
        transient = special_functions(window).expit(view.fit.log_odds)
        cut = view.fit.best_cut(transient, transient * view.fit.given.drifting)
        has_cut = (index == LEVEL) & ((cut > 0) | view.towering)
        well_placed = ((index == LEVEL) | close_up[index]) & ((cut > _FEW_BLOCKS) | (view.towering & (cut > 0)))
        needless = (has_cut & (position == RANKS)) | (well_placed & close_up)
        level_cut = xp.where(index == LEVEL, view.start + (window - view.start) * cut / BLOCKS, state.level_cut)
        wanted = state.wanted & (position != index) & ~needless
        return _Progress(replace_entry(state.views, index, view), wanted, level_cut)

    blank = stack([View(opening.end, window, xp.asarray(False), no_transient(window))] * VIEWS)
    views = repeat_while(lambda state: state.wanted.any(), fit_next, _Progress(blank, possible, 1.0 * opening.end)).views
    return Survey(slices, period, opening, views)


def _fit_view(
    slices: Slices, integral: Integral, window: Scalar, start: Scalar, stop: Scalar, close_up: Scalar, floor: Scalar, blocks: int
) -> View:
    xp = namespace(slices.means)
    used = slices.lengths >= window
    shares, floor = used / used.sum(), floor / xp.sqrt(used.sum())
    means, _ = integral.block_means(start, stop, blocks, slices)
    dropped = towering_blocks(shares @ means, floor) * ~close_up
    start = start + (stop - start) * dropped / blocks
    means, _ = integral.block_means(start, stop, blocks, slices)
    spent = xp.where(close_up, 0, start / window)
    fit = fit_transient(without_spikes(shares @ means), noise_prior(means, used), used.sum(), spent, floor)
    return View(start, stop, dropped > 0, fit)
