"""JMeter's results in CSV: a row for each sample, written when it ends."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._digits import counted
from ...trace.doubts import accepting
from ..table import Notes, Table
from ..text.cells import interpret

# They describe the request or the load generator, and do not measure the response.
_DESCRIPTIONS = (
    "responseCode responseMessage threadName dataType failureMessage grpThreads allThreads URL IdleTime Filename "
    "Encoding Hostname SampleCount"
).split()
_TIMINGS = ("elapsed", "Latency", "Connect")
_FEW_TIME_OUTS = 0.001  # of the requests; fewer hardly move the mean


def _without_times_of(failed: np.ndarray, frame: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The time that a request took to fail is no response time. The series "success" gives their share."""
    requests = counted(int(failed.sum()), "request")
    notes.assume(f"{requests} failed, and the times are those of the others.")
    elapsed = pd.to_numeric(frame["elapsed"], errors="coerce")
    slowest_answer = elapsed.mask(failed).groupby(frame["label"]).transform("quantile", 0.99)
    if (elapsed > slowest_answer)[failed].sum() > _FEW_TIME_OUTS * len(frame):
        cause = "Many requests failed slowly, as time-outs do, so the longest times are missing."
        notes.doubt("failures", cause, f"Raise the time-out, or say {accepting('failures')}.", *_TIMINGS)
    return frame.assign(**{name: column.mask(failed) for name, column in frame.filter(_TIMINGS).items()})


def recognised(table: Table) -> Table:
    """The same table, with what the format says if it is JMeter's. Each label is a different request."""
    frame = table.frame
    if not {"timeStamp", "elapsed", "label"} <= set(frame):
        return table
    if frame["timeStamp"].dtype.kind in "if":  # milliseconds since 1970, unless a date format was set
        frame = frame.assign(timeStamp=pd.to_datetime(frame["timeStamp"], unit="ms", errors="coerce"))
    if "success" in frame and (failed := (interpret(frame["success"], None, None) == 0).to_numpy()).any():
        frame = _without_times_of(failed, frame, table.notes)
        table = replace(table, late_columns=_TIMINGS)
    return replace(
        table,
        frame=frame,
        time="timeStamp",
        held=False,
        appends=True,
        by=("label",),
        diagnostics=tuple(frame.columns.intersection(_DESCRIPTIONS)),
        variables=True,
        row_name="sample",
    )
