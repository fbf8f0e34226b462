"""Leaving out the end of a trace, such as the wind-down of a load test."""

import copy
from dataclasses import replace

import numpy as np

from .._digits import counted
from .._types import Moment
from ..errors import InputError, check_count
from .spans import reading_on_clock
from .trace import Trace


def ended_at(trace: Trace, until: Moment | str) -> Trace:
    """The values stamped no later than `until`; with no stamps, the first so many of each run."""
    reading, origin, made = reading_on_clock(trace, "until", until), trace.provenance, copy.copy(trace)
    if origin.summaries:
        raise InputError("each run gives one value, so until has no end to leave out")
    if trace.times is None:
        counts = [check_count("until", int(reading) if reading.is_integer() else reading, 1)] * trace.replications
    else:
        counts = [int(clock.searchsorted(reading, "right")) for clock in trace.times]
    if 0 in counts:
        raise InputError(f"until={until} comes before the first value of run {trace.run_names[counts.index(0)]!r}")

    def shortened(runs: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        return tuple(run[:count] for run, count in zip(runs, counts, strict=False))

    made.values, made.times = shortened(trace.values), trace.times and shortened(trace.times)
    if trace.times and trace.horizon:
        ends = zip(trace.times, trace.horizon, counts, strict=True)
        made.horizon = tuple(_last_end(np.append(clock, end), count, reading) for clock, end, count in ends)
    rows = shortened(origin.rows)
    runs = tuple(run[: np.flatnonzero(run == own[-1])[0] + 1] for run, own in zip(origin.runs, rows, strict=False))
    notice = f"Nothing after {until} is analysed, which leaves out {counted(trace.size - made.size, 'value')}."
    made.notices = (*trace.notices, notice)
    if reading <= min(clock[-1] for clock in trace.times or [[len(run)] for run in trace.values]):
        made.doubts = tuple(doubt for doubt in trace.doubts if doubt.kind != "blank_end")
    made.provenance = replace(origin, rows=rows, runs=runs, assumed=(*origin.assumed, notice))
    return made


def _last_end(bounds: np.ndarray, count: int, until: float) -> float:
    """The last value is held to `until`, or for a usual gap if that is longer, but never past the next stamp."""
    return float(min(bounds[count], max(until, bounds[count - 1] + np.median(np.diff(bounds)))))
