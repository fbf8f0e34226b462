"""The figure of a sweep."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._digits import percent
from .axes import POSTERIOR, axes, draw_intervals, literal
from .figure import new_figure
from .sweep_words import parameters

if TYPE_CHECKING:
    import xarray as xr

_MOST_SERIES, _MOST_NAMED_LINES, _COLUMNS = 12, 12, 3


def _draw(ax: Axes, own: "xr.Dataset", across: str, others: list[str]) -> None:
    """An unsettled setting has no mean to draw, so it is a cross at the top."""
    places = own[across].values
    places, order = (
        (places, places.argsort())
        if places.dtype.kind in "iuf"
        else (np.array(list(map(literal, places))), slice(None))
    )
    lines = list(np.ndindex(own["reached"].shape[1:]))
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(lines))) if others else [POSTERIOR]
    for line, colour in zip(lines, colours, strict=True):
        mean, low, high, reached, verdict = (
            own[name].values[:, *line][order] for name in ("mean", "mean_low", "mean_high", "reached", "verdict")
        )
        x, mean = places[order], np.where(verdict == "unsettled", np.nan, mean)
        label = ", ".join(f"{name}={own[name].values[at]}" for name, at in zip(others, line, strict=True))
        draw_intervals(
            ax,
            x,
            np.array([mean, low, high]),
            fmt="o-",
            color=colour,
            markersize=4,
            capsize=3,
            label=literal(label) or None,
        )
        ax.plot(x[~reached], mean[~reached], "o", color=colour, markerfacecolor="white", zorder=3)
        ax.plot(
            x[np.isnan(mean)],
            np.full(np.isnan(mean).sum(), 0.97),
            "x",
            color=colour,
            transform=ax.get_xaxis_transform(),
        )
    ax.set(xlabel=literal(across), ylabel=literal(own["series"].item(), 28))


def sweep_figure(dataset: "xr.Dataset", managed: bool = True) -> Figure:
    (across, *others), series = parameters(dataset), dataset["series"].values[:_MOST_SERIES]
    rows, columns = -(-len(series) // _COLUMNS), min(len(series), _COLUMNS)
    figure = new_figure(3.4 * rows + 0.8, managed)
    for index, name in enumerate(series):
        ax = axes(figure.add_subplot(rows, columns, index + 1))
        _draw(ax, dataset.sel(series=name), across, others)
    if others and len((named := ax.get_legend_handles_labels())[1]) <= _MOST_NAMED_LINES:
        figure.legend(*named, loc="outside lower center", ncols=4, frameon=False)
    marks = "" if dataset["reached"].all() else " (hollow: the goal was not met; cross: unsettled)"
    figure.suptitle(f"Steady-state means, with {percent(dataset.attrs['level'])} intervals{marks}")
    return figure
