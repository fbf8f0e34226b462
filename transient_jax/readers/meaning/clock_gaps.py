"""The doubts about a backlog that keeps growing, as when departures fall behind arrivals under overload.

A second clock is not analysed, so without this a wait that grows without end could pass unseen.
"""

from itertools import combinations

import numpy as np
import pandas as pd

from ..._digits import roughly
from ..._naming import flag
from ...trace.motion import LOOKED_AT_RUNS
from ...trace.names import STOPWATCH, bare_name
from ..backlog import steady_growth
from ..table import Notes
from ..text.cells import as_floats
from .roles import motion_of

_ROUNDING = 0.05  # of a gap's movement, which may be out of proportion in a clock that was printed to a few digits


def check_clocks(clocks: list[pd.Series], runs: list[np.ndarray], notes: Notes) -> None:
    """Compare each clock with all those before it, since only some of them may share its unit."""
    for position, second in enumerate(clocks[1:], 1):
        if STOPWATCH.fullmatch(bare_name(str(second.name))) or motion_of(second, runs).even:
            continue  # it times the computer, or counts the rows
        for first in clocks[:position]:
            if growth := _growth_of_gap(first, second, runs):
                notes.doubt(
                    "backlog",
                    f"The gap from {first.name!r} to {second.name!r} keeps growing, from about {roughly(growth[0])} to "
                    f"{roughly(growth[1])}, as in an overloaded system.",
                    f"If it means nothing, say {flag('ignore', str(second.name))}.",
                )
                break


def check_totals(totals: list[pd.Series], runs: list[np.ndarray], notes: Notes) -> None:
    """The same for running totals of about one size, such as those of arrivals and departures."""
    for first, second in combinations(totals, 2):
        if first.max() / 2 < second.max() < 2 * first.max():
            check_clocks([first, second], runs, notes)


def _growth_of_gap(first: pd.Series, second: pd.Series, runs: list[np.ndarray]) -> tuple[float, float] | None:
    """The typical gap early and late in a run where it keeps growing, or None."""
    dated = first.dtype.kind == "M"
    if dated != (second.dtype.kind == "M"):
        return None
    clock = as_floats(first)
    gap = as_floats(second - first) if dated else as_floats(second) - clock
    for rows in runs[:LOOKED_AT_RUNS]:
        rows = rows[np.isfinite(gap[rows])]
        if len(rows) < 2 or not np.ptp(clock[rows]):
            continue
        rows = rows[np.argsort(clock[rows], kind="stable")]
        if _is_in_proportion(clock[rows], gap[rows]):
            continue
        if growth := steady_growth(gap[rows]):
            return growth
    return None


def _is_in_proportion(clock: np.ndarray, gap: np.ndarray) -> bool:
    """Whether each step of the gap is the same multiple of the clock's, so that they differ only in their unit."""
    steps, changes = np.diff(clock), np.diff(gap)
    return bool(np.abs(changes - steps * changes.sum() / steps.sum()).sum() <= _ROUNDING * np.abs(changes).sum())
