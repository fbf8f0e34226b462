"""The bias that the cut leaves in the average, which more runs do not shrink.

The cut's own model asks when a transient stops mattering, and its curves all die fast. This one asks how much of it is
left, so it also has the slow tails of real systems. The pooled block means are

    y = level + β f + ε,    β ~ Normal(0, a²),

where a is the greatest height that is seen. The blocks grow geometrically, since the first moments hold most of what
tells a power law from a decay. The noise ε is a Markov chain, matched to the kept part.

No real transient is exactly on offer, so the blocks before the cut may miss the curve by a share of their own size. A
hypothesis is a curve f and such a share. Each gives the bias as β times the average of f after the cut, and they are
averaged by their marginal likelihood.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._backend.arrays import TINY, Array, Scalar, namespace, normalised, ratio, search
from .._backend.sparing import if_needed
from .cut import CUT_DRAWS
from .slices import Integral, Slices, median_of_runs
from .spectral_fit import pooled

_BLOCKS = 32  # in the window. One more holds the rest of the run.
_GROWTH = 1.125  # from one block to the next, so that the first is 1/340 of the window, and the last a ninth
# The time of this module, in which the window lasts 32.
_EDGES = (_BLOCKS * (_GROWTH ** np.arange(_BLOCKS + 1) - 1) / (_GROWTH**_BLOCKS - 1)).astype(np.float32)
_WINDOW = 8  # times the cut, at least: long enough to show a tail, in blocks that are short enough to show its shape
_FEWEST_IN_WINDOW = 200  # values, so that its first block lasts over half of one
_DOUBLINGS = 20  # from the window to the run, at most
_POINTS = 16  # in each block and each doubling, for integrating the curves
_NOISE_BLOCKS = 64  # of equal length, from the cut to the window's end; their variance is that of the fast noise
# How far the blocks before the cut may miss the curve: in the first half of those blocks, in the second; and a weight.
_MISFITS = np.array([[0.03, 0.03, 0.3], [0.15, 0.15, 0.15], [0.4, 0.1, 0.15], [1.5, 0.03, 0.12], [1.5, 1.5, 0.02]])
_NOISE_DOF = 12  # the noise is taken as known about as well as from so many batch means
_AVERAGE_NOISE = 2.0  # standard errors. It is loose, since the other rows say the same where the noise is fast.
# Standard errors of one run: the scale of a Cauchy prior, since a greater bias would show in that run's noise. A lone
# run gets half of it. It tells too little of a tail's shape, and the prior alone would widen its every interval.
_USUAL_BIAS = 2.0
_SCATTER = 0.5  # of the bias' logarithm about a curve's own. No tail is exactly on offer; fitted to made-up ones.


class _Curves(NamedTuple):
    blocks: Float[np.ndarray, "blocks curves"]  # the average in each block of the window
    later: Float[np.ndarray, "doublings curves"]  # the area from the window's end to 1, 2, 4, … times its length
    prior: Float[np.ndarray, " curves"]


def _time_scales(longest: float, shortest: float = 1 / 8) -> Float[np.ndarray, "scales 1"]:
    """Six to each doubling."""
    return 2 ** np.arange(np.log2(shortest), np.log2(longest) + 0.01, 1 / 6)[:, None]


def _families(time: Float[np.ndarray, " points"]) -> list[tuple[float, Float[np.ndarray, "curves points"]]]:
    """Each with its prior weight. Over a third of it is for a tail. The weights were chosen on made-up runs."""
    from scipy.special import ndtr

    scaled, ends = time / _time_scales(_BLOCKS / 4), np.arange(1, 0.85 * _BLOCKS, 0.5)[:, None]
    # The mean of reflected Brownian motion from 0, which is a queue's in heavy traffic and falls as t^(−3/2) e^(−t/2)
    # (Abate and Whitt, *Transient Behavior of Regulated Brownian Motion*).
    busy = time / _time_scales(2 * _BLOCKS, 1 / 2)
    queue = 2 * (1 + busy) * ndtr(-np.sqrt(busy)) - np.sqrt(2 * busy / np.pi) * np.exp(-busy / 2)

    def two_speeds(share: float, slower: float) -> np.ndarray:
        fast = time / _time_scales(min(_BLOCKS / slower, _BLOCKS / 4))
        return np.exp(-fast) + share * np.exp(-fast / slower)

    powers = {0.5: 0.55, 0.75: 0.1, 1.0: 0.2, 1.5: 0.1, 2.0: 0.05}  # the heaviest must stand for all beyond it
    shares = {0.05: 0.3, 0.1: 0.4, 0.2: 0.3}
    return [
        (1.2, np.exp(-scaled)),
        (0.07, np.exp(-scaled) + 2 * np.exp(-3 * scaled)),
        (0.07, np.exp(-(scaled**2))),
        (0.11, np.maximum(1 - time / ends, 0)),
        (0.04, 1.0 * (time < ends)),
        (0.65, queue),
        (0.06, np.exp(-np.sqrt(time / _time_scales(_BLOCKS / 16, 1 / 32)))),  # Kohlrausch's, as in a glass
        *(
            (0.22 * weight, (1 + time / _time_scales(1.5 * power, power / 64)) ** -power)
            for power, weight in powers.items()
        ),
        *((0.6 * weight / 3, two_speeds(share, slower)) for share, weight in shares.items() for slower in (7, 13, 25)),
    ]


@cache
def _curves() -> _Curves:
    """The last is 0, for a transient that has ended."""
    within = np.interp(np.arange(_BLOCKS * _POINTS) / _POINTS, np.arange(_BLOCKS + 1), _EDGES)
    edges = np.append(within, _BLOCKS * 2 ** (np.arange(_DOUBLINGS * _POINTS + 1) / _POINTS))
    families = [*_families((edges[1:] + edges[:-1]) / 2), (0.8, np.zeros((1, len(edges) - 1)))]
    areas = np.vstack([curves for _, curves in families]) * np.diff(edges)
    areas = areas.reshape(len(areas), -1, _POINTS).sum(axis=2).T.astype(np.float32)
    areas = ratio(areas * _EDGES[1], areas[0])  # so that β is the height of the first block
    areas[areas < 1e-15] = 0  # their squares would be subnormal numbers, which are slow
    prior = np.concatenate([np.full(len(curves), weight / len(curves)) for weight, curves in families])
    later = np.pad(areas[_BLOCKS:].cumsum(axis=0), ((1, 0), (0, 0)))
    return _Curves(areas[:_BLOCKS] / np.diff(_EDGES)[:, None], later, prior)


class _Window(NamedTuple):
    """Levels are measured from the kept average, in its standard errors."""

    means: Float[Array, " blocks+1"]  # the last is of the rest of the run
    cut: Scalar
    spacing: Scalar  # between values
    doublings: Scalar  # from the window to the run
    variance: Scalar  # of the mean of one of the `_NOISE_BLOCKS`
    runs: Scalar  # that are independent


def remaining_bias(
    integral: Integral, slices: Slices, cut: Scalar, average: Scalar, error: Scalar, design_effect: Scalar
) -> Float[Array, "2 draws"]:
    """Draws, in no order, of what the transient adds to the `average` after the `cut`, and to the later half of a run.

    `error` is that average's standard error. All are 0 if nothing is cut.
    """
    window = _window(integral, slices, cut, average, error, design_effect)
    needed = (cut > 0) & (error > 0) & (window.cut <= _EDGES[-2])
    return error * if_needed(needed, _bias_draws, (window,), namespace(slices.means).zeros((2, CUT_DRAWS)))


def transient_areas(
    integral: Integral,
    slices: Slices,
    cut: float,
    average: float,
    error: float,
    design_effect: float,
    times: np.ndarray,
) -> Float[np.ndarray, "draws times"]:
    """On the host: draws of the transient's area after each of the `times`, up to a constant for each draw.

    After the cut that is the area of a fitted curve. Before it, it is that of the runs' own average.
    """
    window, table = _window(integral, slices, cut, average, error, design_effect), _curves()
    unit = cut / window.cut
    fitted, bias = np.zeros((CUT_DRAWS, len(times))), np.zeros(CUT_DRAWS)
    if error > 0 and window.cut <= _EDGES[-2]:
        curves, heights, share = _drawn_curves(window)
        edges = np.append(_EDGES, _BLOCKS * 2.0 ** np.arange(1, _DOUBLINGS + 1))
        within = np.cumsum(np.diff(_EDGES)[:, None] * table.blocks, axis=0, dtype=float)
        so_far = np.vstack([0 * within[0], within, within[-1] + table.later[1:]])[:, curves].T
        since_cut = np.array([np.interp(np.maximum(times, cut) / unit, edges, one) for one in so_far])
        fitted, bias = -error * unit * heights[:, None] * since_cut, np.asarray(error * heights * share[curves])
    before = np.minimum(times, cut)
    whole = slices.lengths > cut
    seen = (integral.after(before, slices) - integral.after(np.full(1, cut), slices))[whole].mean(axis=0)
    return fitted + seen - (average - bias[:, None]) * (cut - before)


def _window(
    integral: Integral, slices: Slices, cut: Scalar, average: Scalar, error: Scalar, design_effect: Scalar
) -> _Window:
    xp, length = namespace(slices.means), median_of_runs(slices.lengths)
    shorter = length / 2.0 ** np.arange(1, _DOUBLINGS + 1)
    doublings = xp.cumprod((shorter >= _WINDOW * cut) & slices.resolves(shorter, _FEWEST_IN_WINDOW)).sum()
    end = length / 2**doublings

    def standardised(levels: Array) -> Array:
        return xp.clip(ratio(levels - average, error), -1e8, 1e8)

    levels = standardised(pooled(*integral.means_between(xp.append(end * _EDGES / _BLOCKS, length), slices)))
    spacing = _BLOCKS * length / median_of_runs(slices.counts) / end
    means, filled = integral.block_means(cut, end, _NOISE_BLOCKS, slices)
    runs = (slices.lengths > cut).sum() / design_effect
    # About their own average, blocks vary less than about the true mean, by the variance of that average.
    variance = (ratio((filled * standardised(means) ** 2).sum(), filled.sum()) + 1) / runs
    return _Window(levels, _BLOCKS * cut / end, spacing, doublings.astype(int), variance, runs * slices.group_size)


def _whitening(window: _Window, lengths: Float[Array, " blocks+1"], kept: Scalar) -> Float[Array, "blocks+1 blocks+1"]:
    """The rows that turn the noise of blocks of these `lengths` into independent standard normals.

    The mean of a block of length b has about the precision p + r b, as it has in an Ornstein–Uhlenbeck process. p and r
    are matched to the short blocks, and to the `kept` part, whose variance is 1. Neighbours then need the correlation
    φ = p / (p + 2 r b) for a long average to have the variance 1 / r b.
    """
    xp, short = namespace(lengths), (_BLOCKS - window.cut) / _NOISE_BLOCKS
    rate = xp.maximum(1 - 1 / window.variance, 1e-3) / (kept - short)
    of_a_point = xp.maximum(1 - rate * kept, 0)
    root_precision = xp.sqrt(of_a_point + rate * lengths) * (lengths > 0)
    phi = xp.append(0, ratio(of_a_point, of_a_point + rate * (lengths[1:] + lengths[:-1])))
    steps = np.eye(_BLOCKS + 1) - phi[:, None] * np.eye(_BLOCKS + 1, k=-1)
    return steps * root_precision * ((lengths > 0) / xp.sqrt(1 - phi**2))[:, None]


def _drawn_curves(window: _Window) -> tuple[Int[Array, " draws"], Float[Array, " draws"], Float[Array, " curves"]]:
    """Draws of the curve and of β, and each curve's average after the cut. They are quasi-random, and need no seed."""
    from scipy.special import ndtri

    xp, table, block = namespace(window.means), _curves(), np.arange(_BLOCKS + 1)
    rest = _BLOCKS * (2.0**window.doublings - 1)
    kept, later = _BLOCKS - window.cut + rest, xp.asarray(table.later)[window.doublings]
    first_kept = (_EDGES[:-1] < window.cut).sum()
    lengths = xp.append(np.diff(_EDGES), rest)
    # Slow noise would carry a misfit on into the kept part, as a transient that no curve counts. So one more row says
    # that the noise's own average there is small.
    kept_lengths = lengths * (block >= first_kept)
    of_average = ratio(kept_lengths, kept_lengths.sum()) / _AVERAGE_NOISE
    rows = xp.concatenate([_whitening(window, lengths, kept), of_average[None]])
    y, level = rows @ window.means, rows.sum(axis=1)
    # Single precision halves the time. The misfit keeps a tall block from taking the digits of the others.
    single = rows.astype(np.float32)
    curves = single[:, :_BLOCKS] @ table.blocks + single[:, _BLOCKS:] * ratio(later, rest).astype(np.float32)

    # Weighted least squares for the level and β, with a row of weights for each size of misfit.
    begins = np.append(_EDGES.astype(float), np.inf)  # of each row's block
    misfit = xp.where(begins < window.cut / 2, _MISFITS[:, :1], _MISFITS[:, 1:2])
    misfit = misfit * (np.arange(len(begins)) <= first_kept)  # the first kept row has the block before it in it
    # A block that is shorter than half a value shows only the steps between values, so it is all but left out.
    too_short = (np.append(np.diff(_EDGES), [np.inf, np.inf]) < window.spacing / 2) & (begins < window.cut)
    weights = xp.where(too_short, 1e-6 / (1 + y**2), 1 / (1 + (misfit * y) ** 2))
    level_precision = (weights @ level**2)[:, None]
    residuals = y - level * (weights @ (level * y))[:, None] / level_precision
    scores = (weights * residuals).astype(np.float32) @ curves
    with_level = (weights * level).astype(np.float32) @ curves
    information = xp.maximum(weights.astype(np.float32) @ curves**2 - with_level**2 / level_precision, 0)

    height = xp.maximum(xp.where(block < first_kept, window.means**2, 0).max(), window.variance)
    posterior_variance = 1 / (information + 1 / height)
    squares = xp.maximum((weights * residuals**2).sum(axis=1, keepdims=True) - posterior_variance * scores**2, 0)
    dof = _BLOCKS - (rest == 0) - too_short.sum()
    scale = (_NOISE_DOF + squares) / (_NOISE_DOF + dof)  # the factor on the noise's variance that the misfit calls for
    of_weights = xp.log(weights).sum(axis=1, keepdims=True) - xp.log(level_precision)
    of_fit = xp.log(posterior_variance / height) - (_NOISE_DOF + dof) * xp.log(scale)

    # What is kept of the block that holds the cut counts as the next does, since the transient may have ended in it.
    counted = (block[:-1] >= first_kept) * np.diff(_EDGES)
    counted = counted + (block[:-1] == first_kept) * (xp.asarray(_EDGES)[first_kept] - window.cut)
    share = (counted @ table.blocks + later) / kept
    usual_square = 1 + _USUAL_BIAS**2 * xp.maximum(window.runs - 1, 0)
    of_size = -xp.log(1 + (share * posterior_variance * scores) ** 2 / usual_square)
    chances = normalised((of_weights + of_fit) / 2 + of_size + np.log(_MISFITS[:, 2:] * table.prior + TINY))[0]

    for_curve, for_height, for_scatter = (np.arange(0.5, CUT_DRAWS) * np.sqrt([[2], [3], [7]])) % 1
    ends = xp.cumsum(chances.ravel())
    chosen = xp.minimum(search(ends, for_curve * ends[-1]), len(ends) - 1)
    spread = xp.sqrt(posterior_variance * xp.maximum(scale, 1)).ravel()[chosen]
    heights = (posterior_variance * scores).ravel()[chosen] + spread * ndtri(for_height)
    return chosen % len(later), heights * np.exp(_SCATTER * ndtri(for_scatter)), share


def _bias_draws(window: _Window) -> Float[Array, "2 draws"]:
    xp, table = namespace(window.means), _curves()
    curves, heights, share = _drawn_curves(window)
    later, doublings = xp.asarray(table.later), window.doublings
    last_doubling = (later[doublings] - later[xp.maximum(doublings - 1, 0)]) * 2 / (_BLOCKS * 2.0**doublings)
    in_later_half = np.diff(np.maximum(_EDGES, _BLOCKS / 2)) / (_BLOCKS / 2)
    later_half = xp.where(doublings > 0, last_doubling, in_later_half @ table.blocks)
    return xp.stack([share, later_half])[:, curves] * heights
