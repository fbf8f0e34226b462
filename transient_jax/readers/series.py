"""From a table to one trace for each series in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..trace import Trace
from .columns import sort_columns
from .stamps import read_clock
from .table import Options, Table, counted


@dataclass(frozen=True)
class Loaded:
    """The traces, and for each the positions in `frame` of every run's values."""

    traces: dict[str, Trace]
    frame: pd.DataFrame
    rows: dict[str, list[np.ndarray]]
    runs: dict[str, np.ndarray]  # all the rows of each run, by its name


def _without_gaps(column: pd.Series, runs: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[str]]:
    """Each run's rows that have a value, and a notice if some have none."""
    present = (np.isfinite(column) if column.dtype.kind == "f" else column.notna()).to_numpy()
    if present.all():
        return runs, []
    kept = {key: rows[present[rows]] for key, rows in runs.items() if present[rows].any()}
    gaps = counted(int((~present).sum()), "missing, overflowed or invalid cell")
    return kept, [f"{column.name!r}: {gaps} left out, the first in row {column.index[present.argmin()] + 1:,}."]


def load_table(table: Table, options: Options, file_key: str | None = None, horizon: Any = None) -> Loaded:
    series, clock, per_event, runs, notices = sort_columns(table, options, file_key)
    stamps, held = None, False
    if clock is not None:
        stamps, held, runs = read_clock(clock, runs, options, per_event, notices)
    elif options.held:
        raise InputError("values can be held over time only with a time column; name it with --time")

    traces, rows = {}, {}
    for name, column in series.items():
        values = (column.dt.total_seconds() if column.dtype.kind == "m" else column).to_numpy()
        kept, gaps = _without_gaps(column, runs)
        rows[name] = list(kept.values())
        traces[name] = Trace(
            [values[each] for each in rows[name]],
            None if stamps is None else [stamps[each] for each in rows[name]],
            horizon=horizon,
            held=held,
            name=name,
            run_names=list(kept),
            notices=notices + gaps,
        )
    # A column that stayed text because of one gap would otherwise be written back with its decimal commas.
    numbers = {name: column for name, column in series.items() if table.decimal == "," and column.dtype.kind == "f"}
    return Loaded(traces, table.frame.assign(**numbers), rows, runs)
