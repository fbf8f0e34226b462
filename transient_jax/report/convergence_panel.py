"""The distance from the steady state at each time."""

import math

from matplotlib.axes import Axes

from .._digits import percent
from ..result import Result
from ..trace import ClockWords
from .axes import CUT, DATA, POSTERIOR, axes, legend, literal

_SHOWN = 2.0  # times the warm-up


def convergence(result: Result, ax: Axes | None = None, *, tolerance: float | None = None) -> Axes:
    """Draw P(Z_s ≠ Z*) against the time s, with its band, and the warm-up that it calls for.

    Args:
        result: From `analyze`.
        ax: The axes to draw on; by default those of a new figure.
        tolerance: The distance that you accept; by default the one given to `analyze` as `convergence`, or 0.05.

    Returns:
        The axes.
    """
    ax, curve, clock = axes(ax), result.convergence(), ClockWords(result.timeline)
    tolerance = tolerance or result.asked.convergence or 0.05
    ax.fill_between(curve.times, curve.low, curve.high, color=POSTERIOR, alpha=0.25, linewidth=0)
    ax.plot(curve.times, curve.estimate, color=POSTERIOR, label=f"distance, with its {percent(curve.level)} band")
    ax.axhline(tolerance, color=DATA, linestyle="--", linewidth=0.8, label="tolerance")
    if math.isfinite(warmup := curve.warmup(tolerance, curve.level)):
        ax.axvline(warmup, color=CUT, label="safe warm-up")
    crossing = curve.crossing(tolerance).estimate
    end = min(_SHOWN * (warmup if math.isfinite(warmup) else 2 * crossing) or math.inf, curve.times[-1])
    unit = clock.units if clock.held else f"{clock.counted}s"
    ax.set(
        xlim=(0, end or 1), ylim=(0, 1.02), xlabel=literal(f"{unit} from the start"), ylabel="P(Z ≠ Z*) at that time"
    )
    legend(ax, "How far a run is from the steady state")
    return ax
