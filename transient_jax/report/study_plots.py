"""Plots of rule comparisons, studies and coupling bounds. Each takes an `ax` and returns it."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from .axes import CUT, DATA, POSTERIOR, axes, legend, literal

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from ..exact import CouplingBound


def comparison(table: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """Draw where each rule cuts, with the mean that it leaves.

    Args:
        table: From `compare`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax, cuts = axes(ax), table["warmup"].to_numpy()
    reached = np.isfinite(cuts)
    places = np.where(reached, cuts, cuts[reached].min())
    ax.scatter(places[reached], np.flatnonzero(reached), color=[CUT] + [DATA] * (reached.sum() - 1))
    for row, (place, mean) in enumerate(zip(places, table["mean"], strict=True)):
        note = "not reached" if not reached[row] else "" if np.isnan(mean) else f"mean {mean:.5g}"
        ax.annotate(note, (place, row), (6, -3), textcoords="offset points", fontsize="small")
    ax.set_yticks(range(len(table)), [literal(rule) for rule in table.index])
    ax.margins(x=0.2)
    ax.set(xlabel="warm-up", title="Where each rule cuts", ylim=(len(table) - 0.5, -0.5))
    return ax


def study(dataset: "xr.Dataset", ax: Axes | None = None, *, measure: str = "mse") -> Axes:
    """Draw how each estimator does from each start, with two Monte Carlo errors each way.

    Args:
        dataset: From `run_study`.
        ax: The axes to draw on; by default those of a new figure.
        measure: "bias", "coverage", or "mse" for the mean squared error.

    Returns:
        The axes.
    """
    if measure not in ("bias", "mse", "coverage"):
        raise InputError(f'measure must be "bias", "mse" or "coverage", not {measure!r}')
    ax, starts, places = axes(ax), dataset["start"].values, np.arange(dataset.sizes["estimator"])
    for index, start in enumerate(starts):
        one, shift = dataset.sel(start=start), 0.5 * ((index + 0.5) / len(starts) - 0.5)
        ax.errorbar(places + shift, one[measure], 2 * one[f"{measure}_se"], fmt="o", label=literal(f"from {start}"))
    if measure != "mse":
        ax.axhline(dataset.attrs["level"] if measure == "coverage" else 0, color=DATA, linewidth=0.8, linestyle="--")
    elif (dataset[measure] > 0).any():
        ax.set_yscale("log")
    ax.set_xticks(places, [name.replace("_", "\n", 1).replace("_", " ") for name in dataset["estimator"].values])
    ax.set(ylabel="mean squared error" if measure == "mse" else measure)
    legend(ax)
    return ax


def coupling_bound(bound: "CouplingBound", ax: Axes | None = None) -> Axes:
    """Draw the bound on the distance from the steady state over time, with its confidence band.

    Args:
        bound: From `exact.coupling_bound` or `exact.lagged_coupling_bound`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax, times = axes(ax), np.linspace(0, np.quantile(bound.times, 0.999) or 1, 600)
    ax.fill_between(
        times,
        bound.estimate(times),
        bound.upper(times),
        color=POSTERIOR,
        alpha=0.3,
        linewidth=0,
        label=f"{bound.level * 100:g}% band",
    )
    ax.plot(times, bound.estimate(times), color=POSTERIOR, label="coupling bound")
    ax.set(xlabel="time", ylabel="distance to stationarity", ylim=(0, 1.02))
    legend(ax)
    return ax
