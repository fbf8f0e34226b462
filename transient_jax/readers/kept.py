"""Writing the rows that follow the cut to a new CSV file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..trace import Timeline
from .cells import is_gap, is_value
from .series import Loaded


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula."""
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky and not (is_value(cell) or is_gap(cell)) else cell


def write_kept(loaded: Loaded, warmups: Mapping[str, float], path: Path) -> int:
    """Each run from the latest of the series' cuts, with all its columns. Returns the number of rows.

    A value that is held across the cut keeps its row, and its stamp.
    """
    dropped = dict.fromkeys(loaded.runs, 0)
    for name, warmup in warmups.items():
        timeline = Timeline(loaded.traces[name])
        cut = timeline.elapsed(warmup)
        for key, run, rows in zip(timeline.trace.run_names, timeline.runs, loaded.rows[name], strict=True):
            every = loaded.runs[key]
            first = int((every == rows[run.index_at(cut)]).argmax()) if cut < run.length else len(every)
            dropped[key] = max(dropped[key], first if cut else 0)
    frame = loaded.frame.iloc[np.concatenate([rows[dropped[key] :] for key, rows in loaded.runs.items()])]
    frame = frame.apply(lambda column: column if column.dtype.kind in "biufmM" else column.map(_as_text))
    try:
        frame.rename(columns=_as_text).to_csv(path, index=False, mode="x")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    return len(frame)
