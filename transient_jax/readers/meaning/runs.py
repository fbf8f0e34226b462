"""Which column names the run."""

import pandas as pd

from ...trace import FEWEST_VALUES, names
from ...trace.names import bare_name
from ..text.cells import is_whole


def find_replication(frame: pd.DataFrame, taken: tuple[str, ...]) -> str | None:
    """A column that is named like a run, and repeats its values."""
    for name in frame:
        column, bare = frame[name], bare_name(name)
        is_fork = (
            names.FORK.fullmatch(bare) and column.dtype.kind in "if" and FEWEST_VALUES * column.nunique() <= len(frame)
        )
        if name in taken or frame.shape[1] == 1 or not (names.RUN_NAME.fullmatch(bare) or is_fork):
            continue
        if column.isna().all() or (column.dtype.kind == "f" and not is_whole(column.to_numpy(float))):
            continue
        if 2 * column.nunique() <= len(frame):
            return name
    return None
