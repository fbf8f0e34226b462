"""The standard figures."""

from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..result import Result, ResultSet
from ..result.profile import usual_profile
from ..result.stored import asked_distance
from . import panels, words
from .axes import DATA, literal
from .convergence_panel import convergence
from .details import MOST_RUNS_ALONE, has_details
from .profile_panel import profile
from .spectrum_panel import spectrum

_MOST_SERIES = 12


def new_figure(height: float, managed: bool) -> Figure:
    """A page's figure stays out of pyplot, which would keep it alive and might open a window."""
    if not managed:
        return Figure((11, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(11, height), layout="constrained")


def result_figure(result: Result, managed: bool = True) -> Figure:
    if not has_details(result):
        figure = new_figure(3.8, managed)
        panels.trace(result, figure.subplots())
        return figure
    several, zoomed = 1 < result.trace.replications <= MOST_RUNS_ALONE, _gains_from_own_scale(result)
    top = ["trace", "trace", "replications" if several else "trace" if zoomed else "spectrum"]
    close = "beginning" if panels.hides_its_transient(result) else "kept"
    middle = [[close, "kept", "spectrum"]] if zoomed else [["spectrum"] * 3] if several else []
    middle = [["profile"] * 3] * (usual_profile(result) is not None) + middle
    middle += [["convergence"] * 3] * bool(asked_distance(result))
    grid: Any = [top, *middle, ["stationary_law", "mismatch", "mean_by_cut"]]
    figure = new_figure(6.8 + 2.4 * len(middle), managed)
    for name, ax in figure.subplot_mosaic(grid).items():
        ({"spectrum": spectrum, "profile": profile, "convergence": convergence}.get(name) or getattr(panels, name))(
            result, ax
        )
    figure.suptitle(f"{literal(words.title(result), 100)}: {words.headline(result.verdict).lower()}", fontweight="bold")
    return figure


def _gains_from_own_scale(result: Result) -> bool:
    return words.is_cut(result) and result.trace.labels is None


def set_figure(results: ResultSet) -> Figure:
    """A row for each of the worst series, with its profile beside it, or else its kept part if something is cut."""
    worst = results.worst_first()[:_MOST_SERIES]
    shown = {name: result for name, result in results.items() if name in worst}
    grid: Any = [
        [
            f"whole {row}",
            f"{'profile' if usual_profile(result) else 'kept' if _gains_from_own_scale(result) else 'whole'} {row}",
        ]
        for row, result in enumerate(shown.values())
    ]
    figure = new_figure(2.1 * len(shown) + 0.8, True)
    axes = figure.subplot_mosaic(grid)
    deciding = results.deciding()
    common = len({result.trace.held for result in deciding}) == 1 and any(map(words.is_cut, deciding))
    for row, (name, result) in enumerate(shown.items()):
        whole = panels.trace(result, axes[f"whole {row}"])
        if common:
            whole.axvline(results.warmup.estimate, color=DATA, linestyle="--", label="the cut that serves all")
        _retitle(whole, f"{literal(name)}: {words.headline(result.verdict).lower()}")
        if f"profile {row}" in axes:
            _retitle(profile(result, axes[f"profile {row}"]), "over one cycle")
        if f"kept {row}" in axes:
            _retitle(panels.kept(result, axes[f"kept {row}"]), "its kept part")
    entries: dict[str, Artist] = {}
    for ax in axes.values():
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=4, frameon=False)
    if len(shown) < len(results):
        figure.suptitle(f"The worst {len(shown)} of {len(results):,} series")
    return figure


def _retitle(ax: Axes, title: str) -> None:
    """For a panel among many, which share one legend."""
    if own := ax.get_legend():
        own.remove()
    ax.set_title(title, loc="left")
    ax.set_ylabel("")


def differences_figure(results: ResultSet, managed: bool = True) -> Figure:
    """A panel for each quantity, since their units differ."""
    bases = list(dict.fromkeys(results.baselines.values()))[:_MOST_SERIES]
    counts = [list(results.baselines.values()).count(base) for base in bases]
    figure = new_figure(min(sum(1.2 + 0.35 * count for count in counts), 40), managed)
    grid = figure.subplots(len(bases), squeeze=False, height_ratios=[count + 1 for count in counts])
    for base, (ax,) in zip(bases, grid, strict=True):
        panels.differences(results, ax, baseline=base)
    return figure
