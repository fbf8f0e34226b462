"""JMeter's results in CSV: a row for each sample, written when it ends."""

from dataclasses import replace

import pandas as pd

from ..table import Table

# They describe the request or the load generator, and do not measure the response.
_DESCRIPTIONS = (
    "responseCode responseMessage threadName dataType failureMessage grpThreads allThreads URL IdleTime Filename "
    "Encoding Hostname SampleCount"
).split()


def recognised(table: Table) -> Table:
    """The same table, with what the format says if it is JMeter's. Each label is a different request."""
    frame = table.frame
    if not {"timeStamp", "elapsed", "label"} <= set(frame):
        return table
    if frame["timeStamp"].dtype.kind in "if":  # milliseconds since 1970, unless a date format was set
        frame = frame.assign(timeStamp=pd.to_datetime(frame["timeStamp"], unit="ms", errors="coerce"))
    return replace(
        table,
        frame=frame,
        time="timeStamp",
        held=False,
        appends=True,
        by=("label",),
        diagnostics=tuple(name for name in frame if name in _DESCRIPTIONS),
        variables=True,
        row_name="sample",
    )
