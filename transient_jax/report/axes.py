"""What the plots share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..estimate import Estimate
from ..trace import ClockWords, Run, Timeline
from .words import printable

DATA, RUN, FAINT, POSTERIOR, CUT = "#4d4d4d", "#909090", "#cfcfcf", "#0072b2", "#d55e00"
_COLUMNS = 2000  # more than a figure has pixels across
_LONGEST_ARM = 4  # times an interval's shorter one, unless the data reach further; skew alone seldom gives more
_TITLE_PAD, _LEGEND_ROW = 6, 13  # in points
_LEGEND: dict[str, Any] = {
    "fontsize": "small",
    "frameon": False,
    "borderaxespad": 0,
    "columnspacing": 1.2,
    "handlelength": 1.4,
    "handletextpad": 0.5,
}


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 3.8), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: object, most: int = 60) -> str:
    """A user's name, so that Matplotlib neither typesets it as mathematics nor hides it from a legend."""
    text = printable(name)
    text = (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def legend(ax: Axes, title: str = "", columns: int = 4) -> None:
    """Above the axes and under the title, where it can cover no data."""
    rows = -(-len(ax.get_legend_handles_labels()[1]) // columns)
    if rows:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **_LEGEND)
    ax.set_title(title, loc="left", pad=_TITLE_PAD + _LEGEND_ROW * rows)


def time_axis(ax: Axes, timeline: Timeline, narrow: bool = False) -> None:
    """Name the horizontal axis as the user's clock, and tick it with dates if that is what the clock reads.

    The data stay in the unit of `Result.warmup`, so that users can draw on the axes with a result's own numbers.
    A `narrow` panel gets few ticks, or long numbers would run into each other.
    """
    clock = ClockWords(timeline)
    ax.set_xlabel(literal(clock.axis_label, 40))
    if clock.held and clock.epoch is not None:
        ticks = _DateTicks(clock.epoch)
        ax.xaxis.set_major_locator(ticks)
        ax.xaxis.set_major_formatter(_DateLabels(ticks))
    elif narrow:
        ax.locator_params("x", nbins=4)


class _DateTicks(ticker.Locator):
    """Matplotlib's own ticks for dates, on an axis that counts seconds after `epoch`."""

    def __init__(self, epoch: np.datetime64) -> None:
        self.origin, self.in_days = dates.date2num(epoch), dates.AutoDateLocator(minticks=3, maxticks=7)

    def days(self, seconds: ArrayLike) -> np.ndarray:
        return self.origin + np.asarray(seconds) / dates.SEC_PER_DAY

    def __call__(self) -> list[float]:
        assert self.axis is not None
        ends = dates.num2date(self.days(self.axis.get_view_interval()))
        return ((np.asarray(self.in_days.tick_values(*ends)) - self.origin) * dates.SEC_PER_DAY).tolist()


class _DateLabels(ticker.Formatter):
    def __init__(self, ticks: _DateTicks) -> None:
        self.ticks, self.in_days = ticks, dates.ConciseDateFormatter(ticks.in_days)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.in_days.format_data_short(self.ticks.days(x))

    def format_ticks(self, values: list[float]) -> list[str]:
        return self.in_days.format_ticks(list(self.ticks.days(values))) if len(values) else []

    def get_offset(self) -> str:
        return self.in_days.get_offset()


def draw_band(ax: Axes, found: Estimate, **style: Any) -> None:
    """An interval across the panel. An end that is open, or too far off to show beside the data, runs off its edge."""
    bottom, top = ax.get_ylim()
    reach = _LONGEST_ARM * min(found.high - found.estimate, found.estimate - found.low)
    lowest, highest = min(bottom, found.estimate - reach), max(top, found.estimate + reach)
    ax.axhspan(max(found.low, lowest), min(found.high, highest), **style)
    ax.set_ylim(lowest if found.low < lowest else None, highest if found.high > highest else None, auto=None)


def draw_intervals(ax: Axes, places: ArrayLike, ends: np.ndarray, across: bool = False, **style: Any) -> None:
    """Error bars from the rows of `ends`: estimate, low and high. One that is open or far too long ends in an arrow."""
    middle, arms = ends[0], abs(ends[1:] - ends[0])
    scales = np.append(_LONGEST_ARM * arms.min(axis=0), middle - np.fmin.reduce(middle))
    longest = scales[np.isfinite(scales)].max(initial=0) or abs(np.nan_to_num(middle)).max(initial=1)
    cut_short = arms > longest
    arms = np.where(cut_short, longest, arms)

    def placed(values: np.ndarray) -> tuple[Any, Any]:
        return (values, places) if across else (places, values)

    x, y = placed(middle)
    ax.errorbar(x, y, **{"xerr" if across else "yerr": arms}, **style)
    for sign, arrow, marked in zip((-1, 1), "<>" if across else "v^", cut_short, strict=True):
        if marked.any():
            ax.plot(*placed(np.where(marked, middle + sign * longest, np.nan)), arrow, color=style["color"])


def draw_run(ax: Axes, run: Run, reading: Callable[[np.ndarray], np.ndarray], **style: Any) -> None:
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
