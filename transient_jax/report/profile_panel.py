"""The panel of the steady-state mean at each phase of a cycle."""

import numpy as np
from matplotlib.axes import Axes

from .._digits import percent
from ..result import Result
from ..trace import ClockWords
from .axes import DATA, POSTERIOR, axes, legend, literal


def profile(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the steady-state mean at each phase of the cycle, with its interval, beside the mean over the cycle.

    Args:
        result: From `analyze`, with a cycle that was stated or found.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    table, ax, clock = result.profile(), axes(ax), ClockWords(result.timeline)
    period = result.period or 0.0
    edges = np.repeat(np.append(table.index, period), 2)[1:-1]
    estimate, low, high = (np.repeat(table[name].to_numpy(), 2) for name in ("estimate", "low", "high"))
    label = f"its {percent(result.level)} interval"
    ax.plot(edges, estimate, color=POSTERIOR, label="mean at each phase")
    ax.fill_between(edges, low, high, color=POSTERIOR, alpha=0.25, linewidth=0, label=label)
    ax.axhline(result.mean.estimate, color=DATA, linestyle="--", linewidth=1, label="mean over the cycle")
    parts = next((parts for parts in (7, 6, 8) if round(period, 6) % parts == 0), None)
    if parts:
        ticks = np.linspace(0, period, parts + 1)
        ax.set_xticks(ticks, [clock.phase(tick, period) for tick in ticks])
    unit = "" if clock.epoch is not None else f", in {clock.units if clock.timed else f'{clock.counted}s'}"
    ax.set(
        xlabel=literal(f"time in the cycle{unit}"), ylabel=literal(result.trace.name or "value", 28), xlim=(0, period)
    )
    legend(ax, f"The steady state over one cycle of {literal(clock.duration(period, 4))}")
    return ax
