"""Locust's history of statistics: a row each second, most of whose columns cover the whole test so far."""

from dataclasses import replace

import pandas as pd

from ...trace.doubts import accepting
from ..table import Table

_COUNT, _AVERAGE = "Total Request Count", "Total Average Response Time"
_DERIVED = "Response Time"
_RESETS = 2  # times that a maximum so far may fall, as it does when the statistics are reset after the ramp-up


def _are_cumulative(frame: pd.DataFrame) -> bool:
    """The percentiles are of the last ten seconds only with --csv-full-history, which adds a row for each request."""
    slowest = pd.to_numeric(frame["100%"], errors="coerce") if "100%" in frame else pd.Series([0])
    return bool(frame["Name"].nunique() == 1 and (slowest.diff() < 0).sum() <= _RESETS)


def _response_times(frame: pd.DataFrame) -> pd.Series:
    """The mean of those that ended since the row before. Without it, nothing would show responses that slow down."""
    counts, averages = (pd.to_numeric(frame[name], errors="coerce") for name in (_COUNT, _AVERAGE))
    totals = pd.DataFrame({"count": counts, "time": counts * averages})
    gained = totals.groupby([frame["Type"], frame["Name"]], dropna=False).diff()
    return (gained["time"] / gained["count"]).where(gained["count"] > 0)


def recognised(table: Table) -> Table:
    """The same table, with what the format says if it is Locust's."""
    frame = table.frame
    if not {"Timestamp", "Type", "Name", "Requests/s", _COUNT, _AVERAGE} <= set(frame):
        return table
    so_far = [name for name in frame if name.startswith("Total ")]
    if _are_cumulative(frame):
        so_far += [name for name in frame if name.endswith("%")]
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
        frame=frame.assign(**{_DERIVED: _response_times(frame)}),
        diagnostics=tuple(so_far),
        late_columns=(_DERIVED,),
        nan_is_gap=True,
        snapshots=True,
    )
