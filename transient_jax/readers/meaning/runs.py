"""Which column names the run."""

import numpy as np
import pandas as pd

from ...trace import FEWEST_VALUES, names
from ...trace.names import bare_name
from ..text.cells import is_whole

_MOST_SUMMARIES = 200  # "runs" in a table that could also be the successive timings of one benchmark


def find_replication(frame: pd.DataFrame, taken: tuple[str, ...]) -> str | None:
    """A column that is named like a run, and either repeats its values or has a row of summaries for each."""
    for name in frame:
        column, bare = frame[name], bare_name(name)
        is_fork = (
            names.FORK.fullmatch(bare) and column.dtype.kind in "if" and FEWEST_VALUES * column.nunique() <= len(frame)
        )
        if name in taken or frame.shape[1] == 1 or not (names.RUN_NAME.fullmatch(bare) or is_fork):
            continue
        if column.isna().all() or (column.dtype.kind == "f" and not is_whole(column.to_numpy(float))):
            continue
        if 2 * column.nunique() <= len(frame) or (column.is_unique and _are_summaries(frame, name)):
            return name
    return None


def _are_summaries(frame: pd.DataFrame, run: str) -> bool:
    stated = names.INDEPENDENT_RUN.fullmatch(bare_name(run)) or any(
        names.AVERAGE.search(bare_name(name)) for name in frame
    )
    if stated or len(frame) < FEWEST_VALUES:
        return len(frame) > 1
    outputs = [frame[name].dropna() for name in frame if name != run and frame[name].dtype.kind == "f"]
    return len(frame) <= _MOST_SUMMARIES and bool(outputs) and not any(map(_depends_on_order, outputs))


def _depends_on_order(column: pd.Series) -> bool:
    """Whether neighbours are alike, or the first value stands out, by far more than chance."""
    if column.nunique() < 3:
        return False
    deviations = (column - column.median()).abs()
    return bool(column.rank().autocorr() * np.sqrt(len(column)) > 3 or deviations.iloc[0] > 8 * deviations.median())
