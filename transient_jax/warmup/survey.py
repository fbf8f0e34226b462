"""Fitting the transient model to several views of the same runs.

The level is the main view. The spread shows a change of variance, and starts on both sides of the level, which
cancel in the average. The ranks show a start on the short side of a skewed law. Closer views of the level, each of
the first eighth of the last, place a transient that fills only a few blocks.
"""

from functools import partial
from typing import NamedTuple

from .._arrays import Scalar, namespace
from .._control import branch, entry, for_each, select, stack
from .cycles import remove_cycles
from .fit import TransientFit, fit_transient, no_transient
from .opening import Opening, is_rare_events, opening_outliers, towering_blocks
from .ranks import SAMPLE, landmarks, median, normal_scores
from .replications import noise_prior
from .slices import Integral, Slices, median_of_runs
from .transients import BLOCKS

LEVEL, SPREAD, RANKS, FIRST_CLOSE_UP, VIEWS = 0, 1, 2, 3, 5  # positions in `Survey.views`, and their number
ZOOM = 8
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
    views: View  # stacked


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
    slices, period = remove_cycles(slices)
    # Runs shorter than the median cannot show the whole window, so they follow the others' cut.
    window = median_of_runs(slices.lengths)
    opening = opening_outliers(slices, window)

    quantiles = landmarks(slices.sample(slices.values, window / 2, window, SAMPLE))
    series = [slices.means, abs(slices.values - median(quantiles)), normal_scores(slices.values, quantiles)]
    level, spread, ranks = (Integral.of(one, slices) for one in series)

    # A closer view needs a value and a slice for each of its blocks.
    finest = xp.maximum(window / median_of_runs(slices.counts), median_of_runs(slices.widths))
    zooms = [ZOOM**power for power in range(1, VIEWS - FIRST_CLOSE_UP + 1)]
    zooms = [zoom for zoom in zooms if zoom * BLOCKS <= slices.means.shape[1]]
    integrals = stack([level, spread, ranks] + [level] * len(zooms))
    spans = (window - opening.end) / xp.asarray([1] * FIRST_CLOSE_UP + zooms)
    close_up = xp.arange(len(spans)) >= FIRST_CLOSE_UP
    usable = ~is_rare_events(slices) & (~close_up | (spans >= BLOCKS * finest))

    def fit_views(blocks: int) -> View:
        fit = partial(_fit_view, slices, window, opening.end, blocks)
        return for_each(fit, integrals, opening.end + spans, close_up, usable)

    views = branch(choice, [partial(fit_views, blocks) for blocks in BLOCK_COUNTS])
    blank = View(opening.end, window, xp.asarray(False), no_transient(window))
    views = stack([entry(views, index) if index < len(spans) else blank for index in range(VIEWS)])
    return Survey(slices, period, opening, views)


def _fit_view(
    slices: Slices,
    window: Scalar,
    start: Scalar,
    blocks: int,
    integral: Integral,
    stop: Scalar,
    close_up: Scalar,
    usable: Scalar,
) -> View:
    xp = namespace(slices.means)
    used = slices.lengths >= window
    shares = used / used.sum()
    means, _ = integral.block_means(start, stop, blocks, slices)
    dropped = towering_blocks(shares @ means) * (usable & ~close_up)
    start = start + (stop - start) * dropped / blocks
    means, _ = integral.block_means(start, stop, blocks, slices)
    fit = fit_transient(shares @ means, noise_prior(means, used), used.sum(), xp.where(close_up, 0, start / window))
    return View(start, stop, dropped > 0, select(usable, fit, no_transient(means)))
