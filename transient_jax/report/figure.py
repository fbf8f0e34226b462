"""The standard figures."""

from typing import Any

from matplotlib.figure import Figure

from ..result import Result, ResultSet
from . import panels, words
from .axes import DATA, literal

_MOST_SERIES = 12


def _new(height: float, managed: bool) -> Figure:
    """A page's figure stays out of pyplot, which would keep it alive and might open a window."""
    if not managed:
        return Figure((11, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(11, height), layout="constrained")


def result_figure(result: Result, managed: bool = True) -> Figure:
    if result.trace.provenance.summaries:
        figure = _new(3.8, managed)
        panels.trace(result, figure.subplots())
        return figure
    several = 1 < result.trace.replications <= 200
    figure = _new(6.8, managed)
    grid: Any = [
        ["trace", "trace", "replications" if several else "trace"],
        ["stationary_law", "mismatch", "mean_by_cut"],
    ]
    for name, ax in figure.subplot_mosaic(grid).items():
        getattr(panels, name)(result, ax)
    figure.suptitle(f"{literal(words.title(result), 100)}: {words.headline(result.verdict).lower()}", fontweight="bold")
    return figure


def set_figure(results: ResultSet) -> Figure:
    """The series with the latest cuts, if there are too many for one figure."""
    latest = sorted(results, key=lambda name: -results[name].warmup.estimate)[:_MOST_SERIES]
    shown = [name for name in results if name in latest]
    figure = _new(2.1 * len(shown) + 0.4, True)
    for name, (ax,) in zip(shown, figure.subplots(len(shown), squeeze=False), strict=True):
        panels.trace(results[name], ax).set(
            title=f"{literal(name)}: {words.headline(results[name].verdict).lower()}", ylabel=""
        )
        if len({result.trace.held for result in results.values()}) == 1:
            ax.axvline(results.warmup.estimate, color=DATA, linestyle="--")
    figure.suptitle(f"{len(shown)} of {len(results)} series; the dashed line is the cut that serves all")
    return figure


def differences_figure(results: ResultSet, managed: bool = True) -> Figure:
    """A panel for each quantity, since their units differ."""
    bases = list(dict.fromkeys(results.baselines.values()))[:_MOST_SERIES]
    counts = [list(results.baselines.values()).count(base) for base in bases]
    figure = _new(min(sum(1.2 + 0.35 * count for count in counts), 40), managed)
    grid = figure.subplots(len(bases), squeeze=False, height_ratios=[count + 1 for count in counts])
    for base, (ax,) in zip(bases, grid, strict=True):
        panels.differences(results, ax, baseline=base)
    return figure
