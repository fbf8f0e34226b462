"""Rows that only fill a buffer: the last row of a run over and over, or zeros."""

import numpy as np
import pandas as pd

from ...trace.names import CLOCK, bare_name
from ..table import Options, Table, chosen_name
from ..text.cells import is_label

_FEWEST = 8  # rows; events may share a stamp and a value by chance, but not so many
_TIES = 0.1  # of the other rows; if more share their stamp the clock is coarse, and its last rows may be real


def without_padding(table: Table, options: Options) -> Table:
    """Less the stretches in which a clock that moved at every row stands still, with all else, until its run ends."""
    frame = table.frame
    named = next((name for name in frame if CLOCK.fullmatch(bare_name(name))), "column 1")
    clock = chosen_name(options.time, table.time or named, table.named(list(frame)))
    if clock not in frame or frame.shape[1] < 2:
        return table
    # Dates that are still text are taken to rise as they first appear.
    stamps = pd.factorize(frame[clock], use_na_sentinel=False)[0] if is_label(frame[clock]) else frame[clock].to_numpy()
    ties = stamps[1:] == stamps[:-1]
    if ties.sum() < _FEWEST:
        return table
    same = ties.copy()
    for _, column in frame.items():
        values = column.to_numpy()
        counts_rows = column.dtype.kind in "iu" and np.mean(np.diff(values) == 1) > 1 - _TIES
        if not counts_rows:
            same &= column.eq(column.shift()).to_numpy(bool, na_value=False)[1:] | column.isna().to_numpy()[1:]
    padding = np.zeros(len(frame), bool)
    edges = np.flatnonzero(np.diff(same, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2)[np.diff(edges)[::2] >= _FEWEST]:
        if last == len(frame) - 1 or stamps[last + 1] <= stamps[last]:
            is_filler = first > 0 and stamps[first] < stamps[first - 1]  # zeros, of which even the first is no row
            padding[first + (not is_filler) : last + 1] = True
    real = ~padding[1:]
    moves_on = real.any() and np.mean((stamps[1:] > stamps[:-1])[real]) > 1 - _TIES
    return table.without_rows(padding, "of padding, in which the clock stands still,") if moves_on else table
