"""A trace on the internal clock: elapsed time from the start of each run."""

from collections.abc import Sequence

import numpy as np

from .._backend.arrays import Scalar
from .run import Run
from .trace import Trace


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
        self.step, self.origin = 1.0, 0.0
        self._stamps: np.ndarray | None = None
        if not (trace.times and trace.horizon):
            return
        self.origin = float(min(clock[0] for clock in trace.times))
        if trace.interval:
            longest = max(trace.times, key=len)
            self.step, self._stamps = trace.interval, self.origin + longest - longest[0]
            return
        bounds = [np.append(clock, end) - clock[0] for clock, end in zip(trace.times, trace.horizon, strict=True)]
        step = float(bounds[0][-1] / len(trace.values[0]))
        # Files round their stamps, so equal gaps are only nearly equal.
        if sample is None and all(np.abs(np.diff(edges) - step).max() <= 1e-3 * step for edges in bounds):
            self.step = step
        else:
            self.runs = [Run(run, edges) for run, edges in zip(values, bounds, strict=True)]

    @property
    def sample(self) -> list[Run]:
        """The runs on which to judge the spread and the shape of the law."""
        if self._sample is None:
            return self.runs
        return [run.with_values(values) for run, values in zip(self.runs, self._sample, strict=True)]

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
                times[-1][0] += cut - run.time_of(first)
            if trace.horizon:
                horizon.append(trace.horizon[index])
        rest = Trace(values, times or None, horizon=horizon or None, held=trace.held, name=trace.name, run_names=names)
        rest.epoch, rest.period, rest.interval = trace.epoch, trace.period, trace.interval
        rest.units = trace.units
        return rest
