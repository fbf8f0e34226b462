"""Where to cut one run, or several at the same point."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from ..trace import Run, after
from .hypotheses import BLOCKS
from .transient import NOTHING, TransientFit, fit_transient

_DETAIL = 4096
_ZOOM = 8
_CONVINCING = 0.9  # asked of every look at the data after the first, since each is one more chance of a false alarm
_CERTAIN = 0.99
_RARE_EPISODES = 10


class Cut(NamedTuple):
    """Times are elapsed from the start of each run."""

    time: float
    draws: Float[np.ndarray, " points"]  # equally likely, in increasing order
    transient: float
    drifting: float
    wandering: float

    @property
    def unsettled(self) -> float:
        return self.drifting + self.wandering

    @property
    def alarming(self) -> bool:
        """Calling a sound run unsettled is taken to cost twice as much as calling an unsettled one too short."""
        return self.unsettled > 2 / 3


def find_cut(series: list[list[Run]]) -> Cut:
    """The latest cut that any of several measurements of the same runs calls for."""
    cut = _common_cut(series[0])
    for runs in series[1:]:
        # Each looks only at what is left, so that one transient is not counted again in a fainter form.
        rest = after(runs, cut.time)
        if max(len(run.values) for run in rest) >= BLOCKS // 8:
            more = _common_cut(rest)
            cut = _reconcile(cut, more._replace(time=cut.time + more.time, draws=cut.time + more.draws))
    return cut


def _reconcile(first: Cut, second: Cut) -> Cut:
    """Let a second look add a cut or an alarm, if its evidence is strong."""
    if second.unsettled >= _CERTAIN and second.unsettled > first.unsettled:
        return first._replace(drifting=second.drifting, wandering=second.wandering)
    if second.transient > _CONVINCING and second.unsettled < 0.5 and second.time > first.time:
        return first._replace(time=second.time, draws=second.draws, transient=second.transient)
    return first


def _common_cut(runs: list[Run]) -> Cut:
    # Runs shorter than the median cannot show the whole window, so they follow the others' cut.
    length = sorted(run.length for run in runs)[len(runs) // 2]
    runs = [run.between(0, length) for run in runs if run.length >= length]
    runs = [run.with_values(run.values - runs[0].values[-1]) for run in runs]
    wild = max(_wild_end(run) for run in runs)
    runs = [run.between(wild) for run in runs]
    if len(runs) == 1 and _is_rare_events(runs[0]):
        return _in_time(NOTHING, runs, wild)

    cut = _level_cut(runs, wild, length)
    coarse = [run.coarsened(_DETAIL) for run in runs]
    late = np.concatenate([run.values[len(run.values) // 2 :] for run in coarse])
    probabilities = np.linspace(0.01, 0.99, 33)
    quantiles = np.quantile(late, probabilities)
    # Starts on both sides of the level cancel in the average, and a change of spread does not show in it.
    views = [[run.with_values(np.abs(run.values - quantiles[16])) for run in coarse]]
    if not cut.time and quantiles[0] < quantiles[-1]:
        # A start on the short side of a skewed law is plain only in ranks.
        levels, tie = np.unique(quantiles, return_inverse=True)
        scores = np.bincount(tie, ndtri(probabilities)) / np.bincount(tie)
        views.append([run.with_values(np.interp(run.values, levels, scores)) for run in coarse])
    for view in views:
        second = _in_time(fit_transient(_average_blocks(view, runs), wild / length), runs, wild)
        # One run's spread mostly echoes its level, so it speaks only when the level is silent.
        cut = _reconcile(cut, second if len(runs) > 1 or not cut.time else second._replace(transient=0.0))
    return cut


def _level_cut(runs: list[Run], wild: float, length: float) -> Cut:
    fit = fit_transient(_average_blocks(runs, runs), wild / length)
    cut = _in_time(fit, runs, wild)
    # A transient that fills only a few blocks is placed by a closer look at the start.
    while fit.cut <= BLOCKS // (4 * _ZOOM) and min(len(run.values) for run in runs) >= _ZOOM * BLOCKS:
        runs = [run.between(0, runs[0].length / _ZOOM) for run in runs]
        fit = fit_transient(_average_blocks(runs, runs))
        if fit.transient > _CONVINCING and fit.drifting + fit.wandering < 0.5:
            closer = _in_time(fit, runs, wild)
            cut = cut._replace(time=closer.time, draws=closer.draws, transient=closer.transient)
    return cut


def _edges(runs: list[Run]) -> np.ndarray:
    values = max(len(run.values) for run in runs) if runs[0].bounds is None else BLOCKS
    return runs[0].block_edges(int(np.clip(2 ** int(np.log2(values)), 8, BLOCKS)))


def _average_blocks(view: list[Run], runs: list[Run]) -> np.ndarray:
    edges = _edges(runs)
    return -np.diff(np.mean([run.remaining_area(edges[:-1]) for run in view], axis=0), append=0) / np.diff(edges)


def _in_time(fit: TransientFit, runs: list[Run], wild: float) -> Cut:
    edges = wild + _edges(runs)
    draws = edges[fit.cuts]
    return Cut(float(edges[fit.cut]), draws, 1.0 if wild else fit.transient, fit.drifting, fit.wandering)


def _wild_end(run: Run) -> float:
    """When the opening values stop lying further from the second half than its own range.

    They need no model, and left in they would hide a smaller transient behind them.
    """
    middle = run.index_at(run.length / 2)
    low, high = run.values[middle:].min(), run.values[middle:].max()
    early = run.values[:middle]
    outside = np.flatnonzero((early < 2 * low - high) | (early > 2 * high - low))
    if not outside.size:
        return 0.0
    if low == high:
        # A constant tail ends a transient only if the run was mostly elsewhere before it, or often.
        end = run.time_of(outside[-1] + 1)
        often = np.count_nonzero(np.diff(outside) > 1) >= _RARE_EPISODES
        if often or run.with_values(1.0 * (run.values != low)).between(0, end).average() >= 0.5:
            return end
    begins, ends = (outside + shift if run.bounds is None else run.bounds[outside + shift] for shift in (0, 1))
    apart = np.append(begins - np.append(0, ends[:-1]) > run.length / BLOCKS, True)
    return float(np.append(0, ends)[apart.argmax()])


def _is_rare_events(run: Run) -> bool:
    """Whether the run sits at its first value but for a few brief episodes, which no normal noise describes."""
    away = run.values != run.values[0]
    return bool(
        np.count_nonzero(away[1:] > away[:-1]) < _RARE_EPISODES
        and np.average(away, weights=run.durations) < _RARE_EPISODES / BLOCKS
    )
