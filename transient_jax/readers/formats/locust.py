"""Locust's history of statistics: a row each second, most of whose columns cover the whole test so far."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._naming import plain_name
from ...trace.doubts import accepting
from ..table import Table
from ..text.cells import as_floats, interpret

_COUNT, _AVERAGE = "total_request_count", "total_average_response_time"
_DERIVED = "Response Time"
_RESETS = 2  # times that a maximum so far may fall, as it does when the statistics are reset after the ramp-up
_ONE_NAME = 0.9  # of the rows; in a full history "Aggregated" has at most half


def _numbers(column: pd.Series, table: Table) -> pd.Series:
    values = as_floats(interpret(column, table.decimal, None, lenient=True))
    return pd.Series(np.where(np.isfinite(values), values, np.nan), column.index)


def _are_cumulative(frame: pd.DataFrame, table: Table) -> bool:
    """The percentiles are of the last ten seconds only with --csv-full-history, which adds a row for each request."""
    falls = (_numbers(frame["100%"], table).diff() < 0).sum() if "100%" in frame else 0
    return bool(frame["name"].value_counts(normalize=True, dropna=False).max() > _ONE_NAME and falls <= _RESETS)


def _response_times(frame: pd.DataFrame, table: Table) -> pd.Series:
    """The mean of those that ended since the row before. Without it, nothing would show responses that slow down."""
    counts = _numbers(frame[_COUNT], table)
    totals = pd.DataFrame({"count": counts, "time": counts * _numbers(frame[_AVERAGE], table)})
    gained = totals.groupby([frame["type"], frame["name"]], dropna=False).diff()
    return (gained["time"] / gained["count"]).where(gained["count"] > 0)


def recognised(table: Table) -> Table:
    """The same table, with what the format says if it is Locust's."""
    if not {"timestamp", "type", "name", "requests/s", _COUNT, _AVERAGE} <= set(map(plain_name, table.frame)):
        return table
    frame = table.frame.rename(columns=plain_name)
    frame = frame.assign(**{key: frame[key].astype(str).str.strip() for key in ("type", "name")})
    so_far = [name for name in table.frame if plain_name(name).startswith("total_")]
    if _are_cumulative(frame, table):
        so_far += [name for name in table.frame if name.endswith("%")]
    table.notes.assume(
        f"Columns that cover the whole test so far are left out, and {_DERIVED!r} is the mean since the row before."
    )
    table.notes.doubt(
        "cumulative",
        "Locust's column covers the whole test so far, so it keeps the warm-up, and flattens whatever happens.",
        f"Analyse {_DERIVED!r}, or run Locust with --csv-full-history, or say {accepting('cumulative')}.",
        *so_far,
    )
    return replace(
        table,
        frame=table.frame.assign(**{_DERIVED: _response_times(frame, table)}),
        diagnostics=tuple(so_far),
        late_columns=(_DERIVED,),
        nan_is_gap=True,
        snapshots=True,
    )
