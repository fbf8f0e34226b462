"""The panels of one result. Each draws on `ax`, or on a new figure, and returns the axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..result import Result, ResultSet
from ..trace import average_after
from .axes import CUT, DATA, FAINT, POSTERIOR, RUN, axes, draw_run, legend, literal

_DRAWN_RUNS = 8


def _mark_cut(ax: Axes, result: Result) -> None:
    ax.axvspan(result.warmup.low, result.warmup.high, color=CUT, alpha=0.15, linewidth=0)
    ax.axvline(result.warmup.estimate, color=CUT, label=f"cut, with its {result.level * 100:g}% interval")


def _mark_mean(ax: Axes, result: Result) -> None:
    if result.trace.labels is None:
        ax.axhspan(result.mean.low, result.mean.high, color=POSTERIOR, alpha=0.2, linewidth=0, zorder=3)
        ax.axhline(result.mean.estimate, color=POSTERIOR, label="steady-state mean", zorder=3)


def _clock(result: Result) -> str:
    if result.trace.held:
        return "time" if result.trace.epoch is None else f"seconds after {result.trace.epoch.astype('datetime64[s]')}"
    return "observation"


def trace(result: Result, ax: Axes | None = None) -> Axes:
    """The runs (at most 8), with the cut and the mean and their intervals."""
    ax, timeline, labels = axes(ax), result.timeline, result.trace.labels
    if result.trace.provenance.summaries:
        ax.plot(np.arange(len(timeline.runs)) + 1, np.concatenate(result.trace.values), "o", color=DATA)
        _mark_mean(ax, result)
        ax.set(xlabel="run", ylabel=literal(result.trace.name or "value", 36), title="One value for each run")
        return ax
    for index, run in enumerate(timeline.runs[:_DRAWN_RUNS]):
        draw_run(ax, run, timeline.reading, color=FAINT if index else RUN, linewidth=0.6, zorder=1 if index else 2)
    if not labels:
        length = min(run.length for run in timeline.runs)
        runs = [run.between(0, length) for run in timeline.runs]
        edges = np.linspace(0, length, 81)
        smooth = np.mean([np.diff(run.remaining_area(edges)) for run in runs], axis=0) / -np.diff(edges)
        ax.plot(
            timeline.reading(edges[:-1] + edges[1] / 2), smooth, color="black", linewidth=1.2, label="local average"
        )
    if labels and len(labels) <= 20:
        ax.set_yticks(range(len(labels)), [literal(label, 20) for label in labels])
    _mark_cut(ax, result)
    _mark_mean(ax, result)
    shown = (
        f"The first {_DRAWN_RUNS} of {len(timeline.runs):,} runs"
        if len(timeline.runs) > _DRAWN_RUNS
        else "Where to cut"
    )
    ax.set(xlabel=_clock(result), ylabel=literal(result.trace.name or "value", 36), title=shown)
    legend(ax)
    return ax


def stationary_law(result: Result, ax: Axes | None = None) -> Axes:
    """The occupancy π_t of the whole run against the posterior band of π."""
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
            label="steady state π",
        )
        ax.plot(places, law["occupancy"], drawstyle="steps-mid", color=DATA, linewidth=1, label="whole run π_t")
    else:
        places = np.arange(len(law))
        ax.bar(places, law["high"] - law["low"], bottom=law["low"], color=POSTERIOR, alpha=0.35, label="steady state π")
        ax.plot(places, law["occupancy"], "o", color=DATA, markersize=4, label="whole run π_t")
        ax.set_xticks(places, [literal(name, 22) for name in law.index], rotation=40, ha="right", fontsize="x-small")
    ax.set(
        xlabel="state" if numeric else "cell",
        ylabel="share of time",
        title="The run beside the steady state",
        ylim=(0, 1.1 * law.to_numpy().max()),
    )
    if numeric and (law["occupancy"] > 0).any():
        # The states of a transient hold little time each, and would lie flat on a linear scale.
        ax.set(ylim=(max(law["occupancy"][law["occupancy"] > 0].min() / 3, 1e-5), 1), yscale="log")
    legend(ax)
    return ax


def mismatch(result: Result, ax: Axes | None = None) -> Axes:
    """The posterior of P(Z ≠ Z*), before and after the cut, against the tolerance."""
    ax, draws = axes(ax), result.draws
    top = 1.1 * max(draws.mismatch.max(), draws.mismatch_after_warmup.max(), result.tolerance or 0) or 1
    shared: dict[str, Any] = {"bins": np.linspace(0, top, 50), "density": True}
    ax.hist(draws.mismatch_after_warmup, color=POSTERIOR, alpha=0.5, label="kept part", **shared)
    ax.hist(draws.mismatch, histtype="step", color=DATA, label="whole run", **shared)
    if result.tolerance is not None:
        ax.axvline(result.tolerance, color=CUT, linestyle="--", label="tolerance")
    ax.set(xlabel="P(Z ≠ Z*)", ylabel="posterior density", yticks=[], title="Mismatch", xlim=(0, top))
    legend(ax)
    return ax


def mean_by_cut(result: Result, ax: Axes | None = None) -> Axes:
    """The average of what is kept, for every cut. For labels, the share of the commonest."""
    ax, timeline, labels = axes(ax), result.timeline, result.trace.labels
    runs, name = timeline.runs, "average of the rest"
    if labels:
        commonest = int(result.data.shares.argmax())
        runs, name = (
            [run.with_values(1.0 * (run.values == commonest)) for run in runs],
            f"share of {literal(labels[commonest], 20)}",
        )
    cuts = np.linspace(0, 0.9 * max(run.length for run in runs), 400)
    ax.plot(timeline.reading(cuts), average_after(runs, cuts), color=DATA)
    _mark_cut(ax, result)
    _mark_mean(ax, result)
    ax.set(xlabel=f"cut ({_clock(result)})", ylabel=name, title="How much the cut matters")
    return ax


def replications(result: Result, ax: Axes | None = None) -> Axes:
    """Each run's own cut with its interval, against the common one. Runs at another level are marked."""
    ax, own = axes(ax), result.run_warmups
    cut, low, high = np.array([(one.estimate, one.low, one.high) for one in own.values()]).T
    ax.errorbar(cut, range(len(own)), xerr=(cut - low, high - cut), fmt="o", color=DATA, markersize=4, label="own cut")
    if apart := [index for index, name in enumerate(own) if name in result.outlying_runs]:
        ax.plot(cut[apart], apart, "s", color=CUT, fillstyle="none", markersize=10, label="apart from the rest")
    if len(own) <= 20:
        ax.set_yticks(range(len(own)), [literal(name, 24) for name in own])
    _mark_cut(ax, result)
    ax.set(xlabel=_clock(result), ylabel="run", title="Each run's own cut")
    ax.yaxis.set_inverted(True)
    legend(ax)
    return ax


def differences(results: ResultSet, ax: Axes | None = None, *, baseline: str | None = None) -> Axes:
    """Each scenario's mean less the baseline's, from `results.against(...)`.

    If several quantities were compared, `baseline` names the series whose comparisons to draw; by default the first.
    """
    if results.baseline is None:
        raise InputError("there is no baseline; plot results.against(name)")
    ax, baseline = axes(ax), baseline or next(iter(results.baselines.values()))
    found = {name: one for name, one in results.differences.items() if results.baselines[name] == baseline}
    if not found:
        raise InputError(f"nothing was compared with {baseline!r}")
    middle, low, high = np.array([(one.estimate, one.low, one.high) for one in found.values()]).T
    ax.errorbar(middle, range(len(found)), xerr=(middle - low, high - middle), fmt="o", color=POSTERIOR, capsize=3)
    ax.axvline(0, color=DATA, linewidth=0.8)
    ax.set_yticks(range(len(found)), [literal(name, 40) for name in found])
    level = f"{results[baseline].level * 100:g}% {'paired ' * results.paired}interval"
    ax.set(xlabel=f"mean less that of {literal(baseline)}, with its {level}", ylim=(len(found) - 0.5, -0.5))
    return ax
