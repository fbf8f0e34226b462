"""What the plots share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..trace import Run
from .words import printable

DATA, RUN, FAINT, POSTERIOR, CUT = "#4d4d4d", "#909090", "#cfcfcf", "#0072b2", "#d55e00"
_COLUMNS = 2000


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 3.8), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: Any, most: int = 60) -> str:
    """A user's name, so that Matplotlib neither typesets it as mathematics nor hides it from a legend."""
    text = printable(name)
    text = (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def legend(ax: Axes, **options: Any) -> None:
    ax.legend(**{"fontsize": "small", "framealpha": 0.85, "edgecolor": "none", "loc": "best", **options})


def draw_run(ax: Axes, run: Run, reading: Any, **style: Any) -> None:
    """A long run is drawn as the least and greatest value in each thin column, so that no spike is lost."""
    if len(run.values) <= 2 * _COLUMNS:
        if run.bounds is None:
            ax.plot(reading(np.arange(len(run.values))), run.values, **style)
        else:
            ax.plot(reading(run.bounds), np.append(run.values, run.values[-1]), drawstyle="steps-post", **style)
        return
    edges = run.block_edges(_COLUMNS)
    firsts = np.array([run.index_at(edge) for edge in edges[:-1]])
    extremes = [extreme.reduceat(run.values, firsts) for extreme in (np.minimum, np.maximum)]
    ax.plot(reading(np.repeat(edges[:-1], 2)), np.column_stack(extremes).ravel(), **style)
