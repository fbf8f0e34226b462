"""Cells with no value. They are left out, and where that could change the answer there is a doubt."""

import numpy as np
import pandas as pd

from ..._digits import counted
from ...trace.doubts import Doubt, Gravity
from ..table import place
from ..text.cells import overflowed

_OPENING = 0.1  # of a run; numbers that overflow only so early belong to its start, and are cut with it
_LONGER = 3  # times the longest earlier gap; by chance the last of twenty is that much longer once in a thousand
_UNFINISHED = 0.1  # of a run of events; fewer that have no value yet were still under way when it ended
_FEW_EVENTS = 10  # so many may be under way however short the run
_SKIP = "--skip-invalid leaves those cells out"


def has_value(column: pd.Series, rows: np.ndarray) -> np.ndarray:
    values = column.to_numpy()[rows]
    return np.isfinite(values) if values.dtype.kind == "f" else pd.notna(values)


def of_overflow(name: str, written: pd.Series, runs: list[tuple[np.ndarray, np.ndarray]]) -> list[Doubt]:
    """Stars stand for the largest values, and so are not missing at random. `runs` are rows, and their `has_value`."""
    starred = [np.flatnonzero(~present)[overflowed(written.iloc[rows[~present]])] for rows, present in runs]
    hit = [(rows, present, stars) for (rows, present), stars in zip(runs, starred, strict=True) if len(stars)]
    if not hit:
        return []
    cells = counted(sum(map(len, starred)), "cell")
    first = place(written.index, min(rows[stars[0]] for rows, _, stars in hit))
    cause = f"In {name!r}, {cells} overflowed, from {first}, so the largest values are missing."
    doubt = Doubt("overflow", cause, f"Write the numbers in a wider format. If they do not matter, {_SKIP}.")
    if any(stars[-1] > _OPENING * len(rows) for rows, _, stars in hit):
        return [doubt]
    before = max(int(present[: stars[-1]].sum()) for _, present, stars in hit)
    return [doubt._replace(gravity=Gravity.UNSETTLED, until=before)] if before else []


def of_blank_end(name: str, index: pd.Index, runs: list[tuple[np.ndarray, np.ndarray]], events: bool) -> list[Doubt]:
    """A run that blew up looks so, since pandas and R write NaN as they do a missing value."""
    for rows, present in runs:
        filled = np.flatnonzero(present)
        blank = len(rows) - 1 - filled.max(initial=-1)
        longest_gap = np.diff(filled).max(initial=1) - 1
        # Of other rows, only the very last may be half written.
        under_way = max(_UNFINISHED * len(rows), _FEW_EVENTS) if events else 1
        if blank > max(_LONGER * longest_gap, under_way):
            cause = (
                f"{name!r} has no value in the last {blank:,} rows of a run, from {place(index, rows[-blank])}, as "
                "when a run blows up and its NaN are saved as empty cells."
            )
            return [Doubt("blank_end", cause, f"Find out why. If it was simply not recorded there, {_SKIP}.")]
    return []
