"""The panels of one result."""

import math
from functools import singledispatch

import numpy as np
from matplotlib.axes import Axes

from .._digits import percent
from ..decision.verdict import Verdict
from ..errors import InputError
from ..result import Result, ResultSet
from ..result.profile import runs_less_cycles
from ..result.summary_timeline import CLOSE_VIEW
from ..trace import Run, average_after
from . import unjudged
from .axes import (
    CUT,
    DATA,
    FAINT,
    POSTERIOR,
    RUN,
    axes,
    draw_band,
    draw_intervals,
    draw_run,
    legend,
    literal,
    time_axis,
)
from .details import has_details
from .words import is_cut

_DRAWN_RUNS = 8
_LOCAL_AVERAGES = 80  # across the whole run, and half as many across the kept part, where drift is looked for
_VALUES_IN_AVERAGE = 5  # with fewer it would only trace the run again
_EARLY = 1 / 16  # of the run: under half an inch of the figure
_FEWEST_SHOWN = 16  # observations in the close view, so that the noise shows beside a cut of one or two
_MOST_NAMED = 20  # labels or runs on an axis


def _mark_cut(ax: Axes, result: Result) -> None:
    ax.axvspan(result.warmup.low, result.warmup.high, color=CUT, alpha=0.15, linewidth=0)
    ax.axvline(result.warmup.estimate, color=CUT, label=f"cut, with its {percent(result.level)} interval")


def _mark_mean(ax: Axes, result: Result) -> None:
    if result.trace.labels is not None:
        return
    if not result.trend:
        draw_band(ax, result.mean, color=POSTERIOR, alpha=0.2, linewidth=0, zorder=3)
    label = "average" if result.verdict == Verdict.UNSETTLED else "steady-state mean"
    if math.isinf(result.mean.half_width) and not result.trend:
        label += ", open above" if math.isinf(result.mean.high) else ", open below"
    ax.axhline(result.mean.estimate, color=POSTERIOR, label=label, zorder=3)


def _draw_runs(ax: Axes, result: Result, start: float, averages: int, stop: float = math.inf) -> None:
    """The runs between two elapsed times, and their local average."""
    timeline, labels = result.timeline, result.trace.labels
    runs: list[Run] = [run.between(start, min(stop, run.length)) for run in timeline.runs if run.length > start]

    def reading(elapsed: np.ndarray) -> np.ndarray:
        return timeline.reading(start + elapsed)

    for index, run in enumerate(runs[:_DRAWN_RUNS]):
        draw_run(ax, run, reading, color=FAINT if index else RUN, linewidth=0.6, zorder=1 if index else 2)
    if not labels:
        length = min(run.length for run in runs)
        fewest_values = min(len(run.values) for run in runs)
        each = max(_VALUES_IN_AVERAGE // len(runs), 1)
        edges = np.linspace(0, length, np.clip(fewest_values // each, 2, averages) + 1)
        areas = [-np.diff(run.between(0, length).remaining_area(edges)) for run in runs]
        local = np.mean(areas, axis=0) / np.diff(edges)
        middles = edges[:-1] + edges[1] / 2 - (0.5 if runs[0].bounds is None else 0)  # a value is drawn at its start
        ax.plot(reading(middles), local, color="black", linewidth=1.2, label="local average")
    elif len(labels) <= _MOST_NAMED:
        ax.set_yticks(range(len(labels)), [literal(label, 20) for label in labels])
    ax.set_ylabel(literal(result.trace.name or "value", 28))
    time_axis(ax, timeline)


def _which_runs(result: Result) -> str:
    runs = result.trace.replications
    if result.trace.provenance.pooled:
        return (
            f" ({_DRAWN_RUNS} averages of about {runs / len(result.trace.values):,.0f} runs, and that of all {runs:,})"
        )
    return f" (the first {_DRAWN_RUNS} of {runs:,} runs, and the average of all)" if runs > _DRAWN_RUNS else ""


@singledispatch
def _draw_whole(result: Result, ax: Axes) -> str:
    """Returns the panel's title."""
    _draw_runs(ax, result, 0.0, _LOCAL_AVERAGES)
    _mark_cut(ax, result)
    return f"{'Where to cut' if is_cut(result) else 'Nothing is cut'}{_which_runs(result)}"


_draw_whole.register(unjudged.RunMeans, unjudged.draw)
_draw_whole.register(unjudged.Broken, lambda result, ax: ax.set_axis_off() or "Not analysed")


def trace(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the runs (at most 8), with the cut, the mean and their intervals.

    Args:
        result: From `analyze`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = axes(ax)
    heading = _draw_whole(result, ax)
    _mark_mean(ax, result)
    legend(ax, heading)
    return ax


def hides_its_transient(result: Result) -> bool:
    """Whether the cut is so early that a plot of the whole run has no room for what comes before it."""
    length = max(run.length for run in result.timeline.runs)
    return 0 < result.timeline.elapsed(result.warmup.estimate) < _EARLY * length


def beginning(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the first part of the runs closely, where an early cut would hide the transient behind its own line.

    Args:
        result: From `analyze`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if not has_details(result):
        return trace(result, ax)
    ax, timeline = axes(ax), result.timeline
    cut = timeline.elapsed(result.warmup.estimate)
    stop = CLOSE_VIEW * cut or _EARLY * max(run.length for run in timeline.runs)
    _draw_runs(ax, result, 0.0, _LOCAL_AVERAGES, max(stop, _FEWEST_SHOWN * (not result.trace.held)))
    limits = ax.get_xlim()
    _mark_cut(ax, result)
    _mark_mean(ax, result)
    ax.set_xlim(limits)
    time_axis(ax, timeline, narrow=True)
    ax.set_title("The beginning", loc="left")
    return ax


def kept(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the part after the cut at its own scale, where a tall transient cannot flatten slow drift.

    Args:
        result: From `analyze`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if not has_details(result):
        return trace(result, ax)
    ax = axes(ax)
    _draw_runs(ax, result, result.timeline.elapsed(result.warmup.estimate), _LOCAL_AVERAGES // 2)
    _mark_mean(ax, result)
    legend(ax, "The kept part, at its own scale")
    return ax


def stationary_law(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the share of the whole output in each cell, against the interval for that share in the steady state.

    Args:
        result: From `analyze`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax, law, cells = axes(ax), result.stationary_law(), result.cells
    numeric = cells.states is not None and cells.labels is None and cells.size > 12
    if numeric or len(law) > 40:
        law = law.iloc[: cells.size]
        places = np.asarray(cells.states) if numeric else np.arange(cells.size)
        ax.fill_between(
            places,
            law["low"],
            law["high"],
            step="mid",
            color=POSTERIOR,
            alpha=0.35,
            linewidth=0,
            label="steady state",
        )
        ax.plot(places, law["occupancy"], drawstyle="steps-mid", color=DATA, linewidth=1, label="whole output")
    else:
        places = np.arange(len(law))
        ax.bar(places, law["high"] - law["low"], bottom=law["low"], color=POSTERIOR, alpha=0.35, label="steady state")
        ax.plot(places, law["occupancy"], "o", color=DATA, markersize=4, label="whole output")
        ax.set_xticks(places, [literal(name, 22) for name in law.index], rotation=40, ha="right", fontsize="x-small")
    ax.set(
        xlabel=literal(result.trace.name or "value", 28),
        ylabel="share of the time" if result.trace.held else "share of the values",
        ylim=(0, 1.1 * law.to_numpy().max()),
    )
    if numeric and (law["occupancy"] > 0).any():
        # The states of a transient hold little time each, and would lie flat on a linear scale.
        ax.set(ylim=(max(law["occupancy"][law["occupancy"] > 0].min() / 3, 1e-5), 1), yscale="log")
    legend(ax, "The output beside the steady state")
    return ax


def mismatch(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the posterior of the mismatch, P(Z ≠ Z*), before and after the cut, against the tolerance.

    Args:
        result: From `analyze`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax, draws = axes(ax), result.draws
    top = 1.1 * max(draws.mismatch.max(), draws.mismatch_after_warmup.max(), result.tolerance or 0) or 1
    bins = np.linspace(0, top, 50).tolist()
    ax.hist(draws.mismatch_after_warmup, bins, density=True, color=POSTERIOR, alpha=0.5, label="kept part")
    ax.hist(draws.mismatch, bins, density=True, histtype="step", color=DATA, label="whole")
    if result.tolerance is not None:
        ax.axvline(result.tolerance, color=CUT, linestyle="--", label="tolerance")
    ax.set(xlabel="mismatch, P(Z ≠ Z*)", ylabel="posterior density", yticks=[], xlim=(0, top))
    ax.locator_params("x", nbins=5)
    legend(ax, "How far from the steady state")
    return ax


def mean_by_cut(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the average of what is kept, for every cut. For labels, draw the share of the commonest.

    Args:
        result: From `analyze`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax, timeline, labels = axes(ax), result.timeline, result.trace.labels
    runs, name = timeline.runs, "average of the rest"
    if labels:
        commonest = int(result.data.shares.argmax())
        runs, name = (
            [run.with_values(1.0 * (run.values == commonest)) for run in runs],
            f"share of {literal(labels[commonest], 20)}",
        )
    if result.period and not labels:
        runs, name = runs_less_cycles(result), "the rest, balanced by phase"
    cuts = np.linspace(0, 0.9 * max(run.length for run in runs), 400)
    ax.plot(timeline.reading(cuts), average_after(runs, cuts), color=DATA)
    _mark_cut(ax, result)
    _mark_mean(ax, result)
    time_axis(ax, timeline, narrow=True)
    ax.set(xlabel=f"cut at {ax.get_xlabel()}", ylabel=name)
    ax.set_title("How much the cut matters", loc="left")
    return ax


def replications(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the cut that each run would get alone, against the common one. Runs unlike the rest are marked.

    Args:
        result: From `analyze`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax, own = axes(ax), result.run_warmups
    cut, low, high = np.array([(one.estimate, one.low, one.high) for one in own.values()]).T
    ax.errorbar(cut, range(len(own)), xerr=(cut - low, high - cut), fmt="o", color=DATA, markersize=4, label="own cut")
    if apart := [index for index, name in enumerate(own) if name in result.outlying_runs]:
        ax.plot(cut[apart], apart, "s", color=CUT, fillstyle="none", markersize=10, label="unlike the rest")
    if len(own) <= _MOST_NAMED:
        ax.set_yticks(range(len(own)), [literal(name, 24) for name in own])
    _mark_cut(ax, result)
    time_axis(ax, result.timeline, narrow=True)
    ax.set_ylabel("run")
    ax.yaxis.set_inverted(True)
    legend(ax, "Each run judged alone", columns=2)
    return ax


def differences(results: ResultSet, ax: Axes | None = None, *, baseline: str | None = None) -> Axes:
    """Draw each scenario's mean less the baseline's, with its interval.

    Args:
        results: From `ResultSet.against`.
        ax: The axes to draw on; by default those of a new figure.
        baseline: If several quantities were compared, the series whose comparisons to draw; by default the first.

    Returns:
        The axes.
    """
    if results.baseline is None:
        raise InputError("there is no baseline; plot results.against(name)")
    ax, baseline = axes(ax), baseline or next(iter(results.baselines.values()))
    found = {name: one for name, one in results.differences.items() if results.baselines[name] == baseline}
    if not found:
        raise InputError(f"nothing was compared with {baseline!r}")
    ends = np.array([(one.estimate, one.low, one.high) for one in found.values()]).T
    draw_intervals(ax, range(len(found)), ends, across=True, fmt="o", color=POSTERIOR, capsize=3)
    ax.axvline(0, color=DATA, linewidth=0.8)
    ax.set_yticks(range(len(found)), [literal(name, 40) for name in found])
    level = f"{percent(results[baseline].level)} {'paired ' * results.paired}interval"
    ax.set(xlabel=f"mean less that of {literal(baseline)}, with its {level}", ylim=(len(found) - 0.5, -0.5))
    return ax
