"""The checked, immutable record of one simulated series."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._types import Moment, OneSeries, Times
from ..errors import InputError, check_number
from .angles import exceeds, unwrapped
from .checks import check_horizons, check_times, encode_values, split_runs
from .doubts import Doubt
from .wall import WallClock, utc_offsets


class Units(NamedTuple):
    """What the reports call a trace's times.

    Attributes:
        clock: The name of the clock, without its unit.
        time: That unit, such as "ps", "steps" or "seconds"; empty if it is not known.
        value: What one value is, such as a draw.
    """

    clock: str = "time"
    time: str = ""
    value: str = "observation"


@dataclass(frozen=True, eq=False)
class Provenance:
    """What a reader knows of a trace.

    Attributes:
        assumed: The notices about choices that shape the answer.
        bookkeeping: If the series may be no output, the sentence that says how to leave it out.
        settled: The kinds of doubt that the user's own options for reading have settled.
        summaries: Whether each run is a single value that sums it up.
        column: The column that it came from.
        group: The resource, scenario or file that it describes, if the input had several.
        rows: For each run, the position of each value in the reader's table; empty if there was none.
        runs: For each run, all its rows in that table, including those in which this series has a gap.
        row_numbers: The position in the user's own data of each row of the table; None if it is the same.
        owners: If rows of the user's were averaged, the position of the one that stands for each.
        table_size: The number of the user's rows, if all the runs are in one table and not each along an axis.
        steps: The length of each run in the user's arrays, if it is known that they share one; otherwise 0.
        axes: What the axes of the user's arrays count, if they said.
        condensed: If the values are the averages of a running summary, how many values it was given; otherwise 0.
        averaged: Whether those averages are of more than one value each.
        pooled: If each row of them is the average of a group of runs, how many runs there were; otherwise 0.
        read_together: How many series the input gave. An analysis of them all also reports those that were unusable.
    """

    assumed: tuple[str, ...] = ()
    summaries: bool = False
    column: str = ""
    group: str = ""
    rows: tuple[np.ndarray, ...] = ()
    runs: tuple[np.ndarray, ...] = ()
    row_numbers: np.ndarray | None = None
    table_size: int | None = None
    bookkeeping: str = ""
    axes: str | None = None
    condensed: int = 0
    read_together: int = 1
    settled: tuple[str, ...] = ()
    averaged: bool = False
    owners: np.ndarray | None = None
    pooled: int = 0
    steps: int = 0

    def numbered(self, rows: np.ndarray) -> np.ndarray:
        """Rows of the reader's table as positions in the user's own data."""
        return rows if self.row_numbers is None else self.row_numbers[rows]


class Trace:
    """One series from one or more runs of a simulation.

    Args:
        values: One run (1-D) or several (2-D with runs first, or a list of unequal runs), of numbers,
            booleans or category labels.
        times: A stamp for each value, shared by all runs or given for each. Durations become
            seconds, and dates become seconds after the first date, which is kept as `epoch`.
        horizon: When the runs end. By default the last value lasts one average gap.
        held: With `times`, whether each value holds until the next stamp (a queue length), or is one
            observation that weighs the same as any other (a customer's wait).
        name: What the series is called in reports.
        run_names: What the runs are called in reports.
        notices: Remarks on where the data came from; they reach the result.
        period: For an angle, its period, such as 360. Values are moved by whole periods to lie around their circular
            mean.
        interval: For snapshots that have gaps, the usual time between them. Each value then lasts that long, and
            none is held across a gap.

    Attributes:
        values: One array a run: numbers, or codes into `labels`.
        labels: The sorted category labels, or None for numbers.
        exceeds_period: Whether the values, as they were given, span more than their `period`.
        wall_clock: For dates, how the local time differs from `times`; None if it does not.
        units: What the reports call the clock, its unit, and one value.
        doubts: Whatever a reader or a sampler noticed or guessed that could make an answer wrong.
        provenance: What a reader assumed, and where each value was in its table.

    >>> Trace([[1, 2, 3], [4, 5]])
    Trace(2 runs, 5 values)
    """

    def __init__(
        self,
        values: OneSeries | ArrayLike,
        times: Times | None = None,
        *,
        horizon: Moment | Times | None = None,
        held: bool = True,
        name: str | None = None,
        run_names: Sequence[object] | None = None,
        notices: Sequence[str] = (),
        period: float | None = None,
        interval: float | None = None,
    ) -> None:
        runs, self.labels = encode_values(split_runs(values, "values"))
        self.period = None if period is None else check_number("period", period, 0)
        self.interval = None if interval is None else check_number("interval", interval, 0)
        if self.period and self.labels is not None:
            raise InputError("category labels cannot have a period")
        if self.interval and not (held and times is not None and horizon is None):
            raise InputError("interval applies only to values that have times and are held, with no horizon")
        self.exceeds_period = bool(self.period and exceeds(runs, self.period))
        runs = unwrapped(runs, self.period) if self.period else runs
        self.values = tuple(_read_only(run) for run in runs)
        self.times: tuple[np.ndarray, ...] | None = None
        self.horizon: tuple[float, ...] | None = None
        self.epoch: np.datetime64 | None = None
        self.wall_clock: WallClock | None = None
        self.held = held and times is not None
        self.units = Units()
        if times is not None:
            stamps, self.epoch, in_seconds = check_times(times, runs)
            self.units = Units(time="seconds" if in_seconds else "")
            self.times = tuple(_read_only(clock) for clock in stamps)
            if self.epoch is not None:
                offsets = [utc_offsets(dates) for dates in split_runs(times, "times")]
                self.wall_clock = WallClock.of(stamps[: len(offsets)], offsets)
            if self.interval:
                self.horizon = tuple(float(clock[-1] + self.interval) for clock in stamps)
            elif held:
                self.horizon = tuple(check_horizons(horizon, stamps, self.epoch))
        if horizon is not None and not self.held:
            raise InputError("horizon applies only to values that are held between times")
        self.name = None if name is None else str(name)
        self.run_names = tuple(map(str, range(len(runs)) if run_names is None else run_names))
        if len(set(self.run_names)) != len(runs) or len(self.run_names) != len(runs):
            raise InputError(f"run_names must be {len(runs)} different names, one for each run")
        self.notices = tuple(notices)
        self.doubts: tuple[Doubt, ...] = ()
        self.provenance = Provenance()

    @property
    def replications(self) -> int:
        """The number of runs. Those of a large running summary are pooled, so it has fewer rows of `values`."""
        return self.provenance.pooled or len(self.values)

    @property
    def size(self) -> int:
        """The number of values in all the runs."""
        return self.provenance.condensed or sum(map(len, self.values))

    def replication(self, index: int) -> "Trace":
        """Take one run apart from the rest.

        Args:
            index: Its position, from 0.

        Returns:
            A `Trace` of that run alone.
        """
        single = Trace(self.values[index], name=self.name, run_names=[self.run_names[index]])
        single.values, single.labels = (self.values[index],), self.labels
        single.held, single.epoch, single.units = self.held, self.epoch, self.units
        single.period, single.interval = self.period, self.interval
        single.doubts = self.doubts
        single.wall_clock = self.wall_clock
        single.times = self.times and (self.times[index],)
        single.horizon = self.horizon and (self.horizon[index],)
        return single

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        runs = f"{self.replications} run{'s' * (self.replications > 1)}"
        return f"Trace({name}{runs}, {self.size:,} values{' held over time' * self.held})"


def check_same_rows(traces: dict[str, Trace]) -> None:
    """Whether the series were recorded together, value for value."""

    def layout(trace: Trace) -> list[np.ndarray]:
        sizes, origin = np.array([*map(len, trace.values), trace.held]), trace.provenance
        return [sizes, np.array(origin.group), *(trace.times or ()), *origin.rows]

    (name, first), *others = ((name, layout(trace)) for name, trace in traces.items())
    for other, own in others:
        if len(own) != len(first) or not all(map(np.array_equal, own, first)):
            raise InputError(f"{name!r} and {other!r} do not share their rows: their runs, times or gaps differ")


def labelled_like(trace: Trace, codes: list[np.ndarray], labels: list[str], name: str, notices: list[str]) -> Trace:
    """A series of labels with the same runs, times and rows."""
    made = copy.copy(trace)
    made.values, made.labels, made.period = tuple(map(_read_only, codes)), tuple(labels), None
    made.exceeds_period = False
    made.name, made.notices = name, (*trace.notices, *notices)
    made.provenance = replace(trace.provenance, bookkeeping="", column="")
    return made


def _read_only(array: np.ndarray) -> np.ndarray:
    # A result computes parts of itself on demand, so the caller's later edits must not reach it.
    array = array.copy()
    array.flags.writeable = False
    return array
