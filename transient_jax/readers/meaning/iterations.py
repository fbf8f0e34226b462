"""Columns that count iterations within a row's own moment: a solver's, or a benchmark's."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from ..._naming import flag
from ...errors import InputError
from ...trace import names
from ...trace.names import bare_name
from ..table import Options, Table

_SETTLED = 0.1  # of the first change within a step; the last is smaller than this if the iterations converge
_PROPORTIONAL = 0.2  # the interquartile range of a total over its count, as a share of the median


def _converges(values: np.ndarray, lasts: np.ndarray) -> bool:
    changes, firsts = abs(np.diff(values)), np.append(0, lasts[:-1] + 1)
    long = lasts - firsts > 2
    return bool(long.any() and np.median(changes[lasts[long] - 1]) < _SETTLED * np.median(changes[firsts[long]]))


def without_inner_iterations(table: Table, options: Options) -> Table:
    """A solver may write a row for each iteration within a time step. Only the last is that step's answer."""
    counters = [name for name in table.frame if "iter" in bare_name(name) and table.frame[name].dtype.kind in "if"]
    if not counters or table.variables or options.by or options.replication or options.time == "none":
        return table
    frame = table.frame.select_dtypes("number", "timedelta")
    clocks = [name for name in frame if names.is_named(name, names.CLOCK, names.COUNTER)]
    # No column restarts exactly where it moves, so none can pass as both.
    for inner, outer in product(counters, clocks):
        moves, restarts = np.diff(frame[outer]) != 0, np.diff(frame[inner]) <= 0
        if not (0 < moves.mean() < 0.5 and (moves == restarts).all() and frame[outer].is_monotonic_increasing):
            continue
        last = np.append(moves, True)
        outputs = frame.drop(columns=clocks).select_dtypes(float).to_numpy(float, na_value=np.nan).T
        if names.INNER.search(bare_name(inner)) or any(_converges(one, np.flatnonzero(last)) for one in outputs):
            table.notes.assume(
                f"Of the inner iterations at each {outer!r}, the last counts ({flag('by', inner)} keeps all)."
            )
            unused = tuple(name for name in counters if name == inner or frame[name][last].nunique() == 1)
            table.notes.give_role("left out", "it counts inner iterations", *unused)
            return replace(table.without_rows(~last, "of inner iterations"), diagnostics=table.diagnostics + unused)
    return table


def refuse_totals_over_counts(series: dict[str, pd.Series]) -> None:
    """A benchmark may time ever more iterations in each sample. Its totals then grow as an overloaded queue does."""
    for name, count in series.items():
        if not (names.is_named(name, names.REPEATS) and count.dtype.kind in "if" and count.max() > 4 * count.min() > 0):
            continue
        for other in (other for other in series if other != name and series[other].dtype.kind in "if"):
            low, middle, high = (series[other] / count).quantile([0.25, 0.5, 0.75])
            if high - low < _PROPORTIONAL * middle:
                raise InputError(
                    f"{other!r} is a total over as many iterations as {name!r} says; divide it by that or, to analyse "
                    f"it as it is, say {flag('column', other)}"
                )
