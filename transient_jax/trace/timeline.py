"""A trace on the internal clock: elapsed time from the start of each run."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._backend.arrays import Scalar, ratio
from .checks import FEWEST_VALUES
from .run import Run
from .trace import Provenance, Trace


class CellCounts(NamedTuple):
    times: np.ndarray
    counts: np.ndarray  # over the times and the cells
    edges: np.ndarray | None = None  # for each time, if the cells are not those that were asked for


def count_cells(
    runs: list[Run], times: np.ndarray, cell_of: Callable[[np.ndarray], np.ndarray], size: int
) -> CellCounts:
    counts = np.zeros((len(times), size), int)
    for run in runs:
        own = times[: times.searchsorted(run.length)]
        rows = own.astype(int) if run.bounds is None else run.bounds.searchsorted(own, "right") - 1
        counts[np.arange(len(own)), cell_of(run.values[rows])] += 1
    return CellCounts(times, counts)


class Timeline:
    """The runs of a trace, and the conversion between their elapsed time and the user's unit.

    Values held over equal gaps are plain observations, so their elapsed time is a count. So are snapshots
    with gaps, whose count is turned into a time by the stamps of the longest run.

    Args:
        trace: The series.
        sample: Values of the series itself, one for each of the trace's, if those are averages.
    """

    def __init__(self, trace: Trace, sample: Sequence[np.ndarray] | None = None) -> None:
        self.trace, self._sample = trace, sample
        values = trace.values if trace.labels else [np.asarray(run, np.float64) for run in trace.values]
        self.runs = [Run(run) for run in values]
        self.step, self.origin, self.first_stamp = 1.0, 0.0, 0.0
        self.aligned_at: float | None = None
        self._stamps: np.ndarray | None = None
        if not trace.times:
            return
        self.first_stamp = float(min(clock[0] for clock in trace.times))
        if not trace.horizon:
            self._stamp([clock[-1] + (clock[-1] - clock[0]) / max(len(clock) - 1, 1) for clock in trace.times])
            return
        self.origin = self.first_stamp
        if trace.interval:
            longest = max(trace.times, key=len)
            self.step, self._stamps = trace.interval, self.origin + longest - longest[0]
            self._stamp(trace.horizon)
            return
        bounds = [np.append(clock, end) - clock[0] for clock, end in zip(trace.times, trace.horizon, strict=True)]
        step = float(bounds[0][-1] / len(trace.values[0]))
        # Files round their stamps, so equal gaps are only nearly equal.
        even = sample is None and all(np.abs(np.diff(edges) - step).max() <= 1e-3 * step for edges in bounds)
        self.step = step if even else 1.0
        self.runs = [
            Run(run, None if even else edges, (clock[0] - self.origin) / self.step)
            for run, edges, clock in zip(values, bounds, trace.times, strict=True)
        ]
        if trace.wall_clock and len(trace.wall_clock.since) > 1:
            self._stamp(trace.horizon)

    def _stamp(self, ends: Sequence[float]) -> None:
        """Give the runs the clock on which the phase of a cycle is read."""
        clocks = [np.append(clock, end) for clock, end in zip(self.trace.times or (), ends, strict=True)]
        if wall := self.trace.wall_clock:
            # It stands still through an hour that comes twice, since stamps may not go back.
            moved = (clock + wall.ahead_at(clock) - wall.ahead_at(self.first_stamp) for clock in clocks)
            clocks = [np.maximum.accumulate(clock) for clock in moved]
        if all(clock[-1] > clock[0] for clock in clocks):
            self.runs = [
                Run(run.values, run.bounds, stamps=(clock - self.first_stamp) / self.step)
                for run, clock in zip(self.runs, clocks, strict=True)
            ]

    @cached_property
    def delays(self) -> np.ndarray:
        """How long after the earliest each run starts, if one starts after another has ended; otherwise zeros.

        Tests on different days do. Runs that overlap share a clock, though their first events come at different times.
        """
        clocks = self.trace.times or [np.zeros(1)] * len(self.runs)
        starts = np.array([clock[0] for clock in clocks])
        long = [clock[-1] for clock in clocks if len(clock) >= FEWEST_VALUES]  # a run that died early shows nothing
        return (starts - self.first_stamp) * (starts.max() > min(long, default=np.inf))

    def align_at(self, reading: float) -> float:
        """For events: give every run the same elapsed time at this reading of the clock, and return that time.

        It is the most events that any run has by then. Those of the other runs are stretched to fill it, so a common
        cut there keeps exactly the events from `reading` on, and each of these still counts once. Runs that
        start apart are each cut as long after their own start as the earliest is.
        """
        clocks = zip(self.trace.times or (), self.delays, strict=True)
        counts = [int(clock.searchsorted(reading + delay)) for clock, delay in clocks]
        self.aligned_at, most = reading, max(counts)

        def stretched(run: Run, count: int) -> Run:
            before = np.linspace(0, most, count + 1)[: max(count, 1)]
            later = most + np.arange(len(before), len(run.values) + 1) - count
            return replace(run, bounds=np.append(before, later))

        self.runs = self.runs if min(counts) == most else list(map(stretched, self.runs, counts))
        return float(most)

    @property
    def sample(self) -> list[Run]:
        """The runs on which to judge the spread and the shape of the law."""
        if self._sample is None:
            return self.runs
        return [run.with_values(values) for run, values in zip(self.runs, self._sample, strict=True)]

    @property
    def in_steps(self) -> bool:
        """Whether elapsed times are whole numbers."""
        return self.runs[0].bounds is None or not self.trace.held

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> list[Run]:
        """A function of each value, in the same rows as `runs`."""
        return [run.with_values(function(run.values)) for run in self.sample]

    def indicator(self, threshold: float) -> list[Run]:
        """Whether each value is above the threshold, likewise."""
        return self.mapped(lambda values: 1.0 * (values > threshold))

    def cell_counts(self, times: np.ndarray, cell_of: Callable[[np.ndarray], np.ndarray], size: int) -> CellCounts:
        """How many runs are in each cell at about these elapsed times."""
        return count_cells(self.sample, times, cell_of, size)

    def squares(self, centre: float, unit: float) -> list[Run]:
        """((x − centre) / unit)², likewise; 0 if the unit is."""
        return [run.with_values(ratio(run.values - centre, unit) ** 2) for run in self.sample]

    def span(self, elapsed: Scalar) -> Scalar:
        """A length of time in the unit of the clock, or in observations."""
        return elapsed * self.step

    def reading(self, elapsed: Scalar) -> Scalar:
        """A reading of the clock (that of the run which starts first), or a number of observations."""
        if self._stamps is None:
            return self.origin + self.span(elapsed)
        last = len(self._stamps) - 1
        return np.interp(elapsed, np.arange(last + 1), self._stamps) + self.span(np.maximum(elapsed - last, 0))

    def elapsed(self, reading: float) -> float:
        if self._stamps is not None and reading <= self._stamps[-1]:
            return float(self._stamps.searchsorted(reading - 1e-6 * self.step))
        if self._stamps is not None:
            return float(len(self._stamps) - 1 + round((reading - self._stamps[-1]) / self.step))
        elapsed = (reading - self.origin) / self.step
        return float(np.rint(elapsed) if self.runs[0].bounds is None else elapsed)

    def end_of_first(self, count: int) -> float:
        """The elapsed time by which every run has had so many values, or has ended."""
        return max(run.time_of(min(count, len(run.values))) for run in self.runs)

    def split_rows(self, cut: float) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each run, its rows in the reader's table before the elapsed time `cut`, and from it on.

        A value that is held across the cut keeps its row.
        """
        origin, halves = self.trace.provenance, []
        for index, run in enumerate(self.runs):
            own, every = (origin.rows[index], origin.runs[index]) if origin.rows else (np.arange(len(run.values)),) * 2
            first = int((every == own[run.index_at(cut)]).argmax()) if cut < run.length else len(every)
            halves.append((every[: first if cut else 0], every[first if cut else 0 :]))
        return halves

    def trace_after(self, cut: float) -> Trace:
        """What follows the elapsed time `cut`, on the original clock. A value held across it starts at it."""
        trace = self.trace
        values, times, horizon, names = [], [], [], []
        for index, run in enumerate(self.runs):
            if run.length <= cut:
                continue
            first = run.index_at(cut)
            kept = trace.values[index][first:]
            values.append(kept if trace.labels is None else np.array(trace.labels, object)[kept])
            names.append(trace.run_names[index])
            if trace.times:
                times.append(trace.times[index][first:].copy())
                times[-1][0] += (cut - run.time_of(first)) * trace.held
            if trace.horizon:
                horizon.append(trace.horizon[index])
        rest = Trace(values, times or None, horizon=horizon or None, held=trace.held, name=trace.name, run_names=names)
        rest.epoch, rest.period, rest.interval = trace.epoch, trace.period, trace.interval
        rest.units = trace.units
        rest.wall_clock = trace.wall_clock
        rest.provenance = Provenance(settled=trace.provenance.settled)
        dropped = self.runs[0].index_at(cut)
        rest.doubts = tuple(
            doubt._replace(until=max(doubt.until - dropped, 0))
            for doubt in trace.doubts
            if not 0 < doubt.until <= dropped
        )
        return rest
