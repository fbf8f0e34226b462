"""The bias that the cut leaves in the average, which more runs do not shrink.

The cut's own model asks when a transient stops mattering, and its curves all die fast. This one asks how much of it is
left, so it also has the slow tails of real systems. The pooled block means are

    y = level + β f + ε,    β ~ Normal(0, a²),    ε ~ AR(1),

where the noise is matched to the kept part, and a is the greatest height that is seen. A hypothesis is a curve f, and
the block from which it holds; earlier blocks are left free. Each gives the bias as β times the average of f after the
cut, and they are averaged by their marginal likelihood.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._backend.arrays import TINY, Array, Scalar, namespace, normalised, ratio, search
from .._backend.sparing import if_needed
from .cut import CUT_DRAWS
from .slices import Integral, Slices, median_of_runs
from .spectral_fit import pooled

_BLOCKS = 32  # in the window. One more holds the rest of the run.
_WINDOW = 8  # times the cut, at least: long enough to show a tail, in blocks that are short enough to show its shape
_DOUBLINGS = 10  # from the window to the run, at most
_POINTS = 16  # in each block and each doubling, for integrating the curves
_TALL = 30  # deviations of a block; above this, the gaps between the curves on offer would show as misfit
_STARTS, _START_PRIOR = np.array([0, 0.5, 1]), np.array([0.5, 0.25, 0.25])  # as shares of the way to the cut
_FREE_BLOCK_COST = 1.5  # in nats: ½ for a block at one deviation of its own prior, and 1 for having chosen that prior
_NOISE_DOF = 8  # the noise is taken as known about as well as from so many batch means
_USUAL_BIAS = 2.0  # standard errors of one run: the scale of a Cauchy prior. A greater bias would show in its noise.
_SCATTER = 0.4  # of the bias' logarithm about a curve's own. No tail is exactly on offer; fitted to made-up ones.
_CORRELATIONS = np.append(0, 1 - np.geomspace(0.95, 0.003, 60))  # the grid for φ


class _Curves(NamedTuple):
    blocks: Float[np.ndarray, "blocks curves"]  # the average in each block of the window
    later: Float[np.ndarray, "doublings curves"]  # the area from the window's end to 1, 2, 4, … times its length
    prior: Float[np.ndarray, " curves"]


def _time_scales(longest: float) -> Float[np.ndarray, "scales 1"]:
    """From an eighth of a block, six to each doubling."""
    return 2 ** np.arange(-3, np.log2(longest) + 0.01, 1 / 6)[:, None]


def _families(time: Float[np.ndarray, " points"]) -> list[tuple[float, Float[np.ndarray, "curves points"]]]:
    """Each with its prior weight. About one in three has a tail: a queue's most often, and the heaviest seldom."""
    from scipy.special import ndtr

    scaled, ends = time / _time_scales(_BLOCKS / 4), np.arange(1, 0.85 * _BLOCKS, 0.5)[:, None]
    # The mean of reflected Brownian motion from 0, which is a queue's in heavy traffic and falls as t^(−3/2) e^(−t/2)
    # (Abate and Whitt, *Transient Behavior of Regulated Brownian Motion*).
    busy = time / _time_scales(2 * _BLOCKS)[12:]
    queue = 2 * (1 + busy) * ndtr(-np.sqrt(busy)) - np.sqrt(2 * busy / np.pi) * np.exp(-busy / 2)

    def two_speeds(share: float, slower: float) -> np.ndarray:
        fast = time / _time_scales(min(_BLOCKS / slower, _BLOCKS / 4))
        return np.exp(-fast) + share * np.exp(-fast / slower)

    powers = {0.5: 0.05, 0.75: 0.15, 1.0: 0.35, 1.5: 0.25, 2.0: 0.2}
    shares = {0.03: 0.4, 0.1: 0.4, 0.3: 0.2}
    return [
        (0.46, np.exp(-scaled)),
        (0.07, np.exp(-scaled) + 2 * np.exp(-3 * scaled)),
        (0.07, np.exp(-(scaled**2))),
        (0.11, np.maximum(1 - time / ends, 0)),
        (0.04, 1.0 * (time < ends)),
        (0.15, queue),
        *((0.12 * weight, (1 + time / _time_scales(4 * power)) ** -power) for power, weight in powers.items()),
        *((0.12 * weight / 3, two_speeds(share, slower)) for share, weight in shares.items() for slower in (4, 10, 25)),
    ]


@cache
def _curves() -> _Curves:
    """The last is 0, for a transient that has ended."""
    later = _BLOCKS * 2 ** (np.arange(_DOUBLINGS * _POINTS + 1) / _POINTS)
    edges = np.append(np.arange(_BLOCKS * _POINTS) / _POINTS, later)
    families = [*_families((edges[1:] + edges[:-1]) / 2), (0.6, np.zeros((1, len(edges) - 1)))]
    areas = np.vstack([curves for _, curves in families]) * np.diff(edges)
    areas = areas.reshape(len(areas), -1, _POINTS).sum(axis=2).T.astype(np.float32)
    prior = np.concatenate([np.full(len(curves), weight / len(curves)) for weight, curves in families])
    return _Curves(areas[:_BLOCKS].copy(), np.pad(areas[_BLOCKS:].cumsum(axis=0), ((1, 0), (0, 0))), prior)


class _Window(NamedTuple):
    """Levels are measured from the kept average, in its standard errors."""

    means: Float[Array, " blocks+1"]  # the last is of the rest of the run
    kept: Float[Array, " blocks"]  # the share of each block that follows the cut
    doublings: Scalar  # from the window to the run
    variance: Scalar  # of a kept block's mean
    runs: Scalar  # that are independent


def remaining_bias(
    integral: Integral, slices: Slices, cut: Scalar, average: Scalar, error: Scalar, design_effect: Scalar
) -> Float[Array, "2 draws"]:
    """Draws, in no order, of what the transient adds to the `average` after the `cut`, and to the later half of a run.

    `error` is that average's standard error. All are 0 if nothing is cut.
    """
    xp, length = namespace(slices.means), median_of_runs(slices.lengths)
    shorter = length / 2.0 ** np.arange(1, _DOUBLINGS + 1)
    doublings = xp.cumprod((shorter >= _WINDOW * cut) & slices.resolves(shorter, _BLOCKS)).sum()
    end = length / 2**doublings
    means, filled = integral.block_means(0, end, _BLOCKS, slices)
    rest = pooled(*integral.block_means(end, length, 1, slices))
    kept = xp.clip(np.arange(1, _BLOCKS + 1) - _BLOCKS * cut / end, 0, 1)

    def standardised(levels: Array) -> Array:
        return xp.clip(ratio(levels - average, error), -1e8, 1e8)

    counted, runs = filled * (kept == 1), (slices.lengths > cut).sum() / design_effect
    # About their own average, blocks vary less than about the true mean, by the variance of that average.
    variance = (ratio((counted * standardised(means) ** 2).sum(), counted.sum()) + 1) / runs
    levels = standardised(xp.append(pooled(means, filled), rest))
    window = _Window(levels, kept, doublings.astype(int), variance, runs * slices.group_size)
    needed = (cut > 0) & (error > 0) & (kept[-2] == 1)
    return error * if_needed(needed, _posterior_draws, (window,), xp.zeros((2, CUT_DRAWS)))


def _noise(variance: Scalar, kept: Scalar) -> tuple[Scalar, Scalar]:
    """φ and the variance of the AR(1) whose average over `kept` blocks has variance 1, and a block about `variance`."""
    xp, phi = namespace(variance), _CORRELATIONS
    of_average = ((1 + phi) / (1 - phi) - 2 * phi * (1 - phi**kept) / kept / (1 - phi) ** 2) / kept
    nearest = xp.minimum((of_average * variance < 1).sum(), len(phi) - 1)
    return xp.asarray(phi)[nearest], 1 / of_average[nearest]


def _whitening(
    starts: Array, phi: Scalar, variance: Scalar, rest_precision: Scalar
) -> Float[Array, "starts blocks+1 blocks+1"]:
    """For each start, the rows that turn the noise from that block on into independent standard normals."""
    xp, row = namespace(phi), np.arange(_BLOCKS + 1)
    innovation = ((row > starts[:, None]) & (row < _BLOCKS)) / xp.sqrt(variance * (1 - phi**2))
    own = innovation + (row == starts[:, None]) / xp.sqrt(variance) + (row == _BLOCKS) * xp.sqrt(rest_precision)
    return own[..., None] * np.eye(_BLOCKS + 1) - phi * innovation[..., None] * np.eye(_BLOCKS + 1, k=-1)


def _posterior_draws(window: _Window) -> Float[Array, "2 draws"]:
    """Quasi-random, so that they depend on no seed."""
    from scipy.special import ndtri

    xp, table, block, y = namespace(window.means), _curves(), np.arange(_BLOCKS + 1), window.means
    rest = _BLOCKS * (2.0**window.doublings - 1)
    kept, later = window.kept.sum() + rest, xp.asarray(table.later)[window.doublings]
    phi, variance = _noise(window.variance, kept)
    cut = (window.kept < 1).sum()
    first = xp.where((block < cut) & (y**2 > _TALL**2 * variance), block + 1, 0).max()
    starts = xp.round(first + _STARTS * (cut - first))

    # Whiten, and take out the level. Single precision halves the time, and resolves `_TALL` well.
    rows = _whitening(starts, phi, variance, rest / kept)
    level = rows.sum(axis=2)
    level_precision = (level**2).sum(axis=1, keepdims=True)
    rows = rows - level[..., None] * (level[:, None] @ rows) / level_precision[..., None]
    residuals, single = rows @ y, rows.astype(np.float32)
    curves = single[..., :_BLOCKS] @ table.blocks + single[..., _BLOCKS:] * ratio(later, rest).astype(np.float32)
    scores = (residuals.astype(np.float32)[:, None] @ curves)[:, 0]

    tallest = xp.maximum(first - 1, 0)  # the last block that is too tall to be fitted still shows the height
    height = xp.maximum(xp.where((block >= tallest) & (block < cut), y**2, 0).max(), variance)
    prior_precision = xp.maximum(xp.asarray(table.blocks)[tallest], 1e-6) ** 2 / height
    posterior_variance = 1 / ((curves * curves).sum(axis=1) + prior_precision)
    squares = xp.maximum((residuals**2).sum(axis=1, keepdims=True) - posterior_variance * scores**2, 0)
    dof = (_BLOCKS - starts - (rest == 0))[:, None]
    scale = (_NOISE_DOF + squares) / (_NOISE_DOF + dof)  # the factor on the noise's variance that the misfit calls for
    free = (block >= first) & (block < starts[:, None])
    of_start = np.log(_START_PRIOR) - (free * (xp.log(y**2 + variance) / 2 + _FREE_BLOCK_COST)).sum(axis=1)
    of_noise = dof + (_BLOCKS - 1 - starts[:, None]) * xp.log(variance * (1 - phi**2)) + xp.log(level_precision)
    of_fit = xp.log(posterior_variance * prior_precision) - (_NOISE_DOF + dof) * xp.log(scale)
    # Only from the cut on may there be no transient at all.
    prior = table.prior * (table.blocks.any(axis=0) | (_STARTS[:, None] == 1))
    # A curve says nothing of the block before its start, so what is kept of that block counts as the next one does.
    early = block[:-1] < starts[:, None]
    counted = ~early * window.kept + (block[:-1] == starts[:, None]) * (early * window.kept).sum(axis=1, keepdims=True)
    share = (counted @ table.blocks + later) / kept
    of_size = -xp.log(1 + (share * posterior_variance * scores / _USUAL_BIAS) ** 2 / window.runs)
    weights = normalised(of_start[:, None] + (of_fit - of_noise) / 2 + of_size + np.log(prior + TINY))[0]

    for_curve, for_height, for_scatter = (np.arange(0.5, CUT_DRAWS) * np.sqrt([[2], [3], [7]])) % 1
    ends = xp.cumsum(weights.ravel())
    chosen = xp.minimum(search(ends, for_curve * ends[-1]), len(ends) - 1)
    spread = xp.sqrt(posterior_variance * xp.maximum(scale, 1)).ravel()[chosen]
    heights = (posterior_variance * scores).ravel()[chosen] + spread * ndtri(for_height)
    last_doubling = (later - xp.asarray(table.later)[xp.maximum(window.doublings - 1, 0)]) * 2 / (_BLOCKS + rest)
    later_half = xp.where(rest > 0, last_doubling, table.blocks[_BLOCKS // 2 :].mean(axis=0))
    shares = xp.stack([share.ravel()[chosen], later_half[chosen % len(later)]])
    return shares * heights * np.exp(_SCATTER * ndtri(for_scatter))
