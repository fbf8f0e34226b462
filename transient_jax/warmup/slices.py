"""Runs on an even grid of time, of bounded size: all that the search for the warm-up needs to see.

A running summary builds the same slices as the values come, and so needs no stored path.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._backend.arrays import Array, Scalar, namespace, ratio, reverse_cumsum, scattered, search
from .._backend.control import for_each
from ..trace import PaddedRuns
from .beginning import BINS, BINS_IN_OCTAVE, EDGES, Beginning, early_bin

MOST_SLICES = 16384  # places a cut to within 0.01% of the run
FEWEST_HELD_SLICES = 2048  # so that slices are short beside the blocks, however few the events
_FOR_BEGINNING = 128  # one value in so many is read for it: four times its share, for events that come fast at first


class Slices(NamedTuple):
    """Each run divided into slices of equal width. Up to 16,384 observations, a slice is one observation.

    Attributes:
        means: The time average in each slice.
        points: One value from each slice. These keep the spread that averaging removes.
            None where they equal the means.
        widths: How long a slice of each run lasts.
        lengths: How long each run lasts. Its last slice may be incomplete, and later ones are padding.
        counts: How many values each run had.
        starts: When each run begins on the clock that they share; None if they begin together.
        stamps: The edges of the slices on that clock, if elapsed time does not keep pace with it.
        beginning: Finer averages of the first slices, if those hold several values.
        group_size: How many runs each row is the average of.
    """

    means: Float[Array, "runs slices"]
    points: Float[Array, "runs slices"] | None
    widths: Float[Array, " runs"]
    lengths: Float[Array, " runs"]
    counts: Int[Array, " runs"]
    starts: Float[Array, " runs"] | None = None
    stamps: Float[Array, "runs slices+1"] | None = None
    beginning: Beginning | None = None
    group_size: Scalar = 1.0

    def with_means(self, means: Float[Array, "runs slices"], changed: Scalar) -> "Slices":
        """If the means have `changed`, the beginning no longer goes with them."""
        return self._replace(means=means, beginning=self.beginning and self.beginning.unless(changed))

    @property
    def without_beginning(self) -> "Slices":
        return self._replace(beginning=None)

    def resolves(self, time: Scalar, blocks: int) -> Scalar:
        """Whether the values and the slices are fine enough for so many blocks from the start to this `time`."""
        width = median_of_runs(self.widths)
        sliced = time >= blocks * width
        if self.beginning is not None:
            _, unit, until = self.beginning
            # In very long runs it ends before the slices are fine enough to take over.
            covered = (time <= until) | (2 * until >= BINS_IN_OCTAVE * width)
            sliced = sliced | (covered & (time >= blocks * unit))
        return sliced & (time * median_of_runs(self.counts) >= blocks * median_of_runs(self.lengths))

    def clear_of(self, time: Scalar) -> Scalar:
        """The first time from which the slices hold nothing that came before this one.

        The beginning can place a cut inside a slice, whose mean and point then still show the transient.
        """
        if self.beginning is None:
            return time
        xp, width = namespace(self.means), self.widths.max()
        return xp.where(time < self.beginning.until, width * xp.ceil(time / width), time)

    @property
    def _edges(self) -> Float[Array, "runs slices+1"]:
        xp = namespace(self.means)
        return xp.minimum(self.widths[:, None] * xp.arange(self.means.shape[1] + 1), self.lengths[:, None])

    @property
    def clock(self) -> Float[Array, "runs slices+1"]:
        """The edges of the slices on the shared clock."""
        return self.clock_at(self._edges) if self.stamps is None else self.stamps

    @property
    def pace(self) -> Float[Array, " runs"]:
        """The time on that clock for each unit of elapsed time, on average."""
        if self.stamps is None:
            return namespace(self.means).ones(len(self.means))
        return (self.stamps[:, -1] - self.stamps[:, 0]) / self.lengths

    def clock_at(self, elapsed: Float[Array, "runs times"]) -> Float[Array, "runs times"]:
        if self.stamps is not None:
            return for_each(namespace(self.means).interp, elapsed, self._edges, self.stamps)
        return elapsed if self.starts is None else elapsed + self.starts[:, None]

    def elapsed_at(self, clock: Float[Array, "runs times"]) -> Float[Array, "runs times"]:
        """The inverse of `clock_at`, held to within each run."""
        xp = namespace(self.means)
        if self.stamps is not None:
            return for_each(xp.interp, clock, self.stamps, self._edges)
        return xp.clip(clock if self.starts is None else clock - self.starts[:, None], 0, self.lengths[:, None])

    @property
    def values(self) -> Float[Array, "runs slices"]:
        """Values of the series itself, one from each slice."""
        return self.means if self.points is None else self.points

    @property
    def begins(self) -> Float[Array, "runs slices"]:
        return self.widths[:, None] * namespace(self.means).arange(self.means.shape[1])

    def durations(self, start: Scalar = 0.0, stop: Scalar = np.inf) -> Float[Array, "runs slices"]:
        """How much of each slice lies between `start` and `stop`."""
        xp, begins = namespace(self.means), self.begins
        ends = xp.minimum(begins + self.widths[:, None], xp.minimum(self.lengths, stop)[:, None])
        return xp.maximum(ends - xp.maximum(begins, start), 0)

    def sample(self, series: Float[Array, "runs slices"], start: Scalar, stop: Scalar, size: int) -> Array:
        """`size` entries of `series`, spread evenly over the times from `start` to `stop` in runs that long."""
        xp = namespace(series)
        long_enough = xp.cumsum(self.lengths >= stop)
        run = search(long_enough, xp.arange(size) % long_enough[-1], "right")
        times = start + (stop - start) * xp.asarray(scattered(size))
        return series[run, xp.minimum((times / self.widths[run]).astype(int), series.shape[1] - 1)]


class Integral(NamedTuple):
    """The area under a sliced series, from any time to the end of each run.

    Summing from the end keeps wild first values out of the later sums.
    """

    series: Float[Array, "runs slices"]
    tails: Float[Array, "runs slices"]  # the area from the start of each slice
    beginning: Beginning | None = None
    early_tails: Float[Array, "runs bins"] | None = None  # the area from the start of each of its bins

    @classmethod
    def of(cls, series: Float[Array, "*stacked runs slices"], slices: Slices) -> "Integral":
        return cls(series, reverse_cumsum(series * slices.durations()))

    @classmethod
    def of_means(cls, slices: Slices) -> "Integral":
        return cls.of(slices.means, slices).with_beginning(slices.beginning, slices)

    def with_beginning(self, beginning: Beginning | None, slices: Slices) -> "Integral":
        if beginning is None:
            return self
        xp = namespace(self.series)
        durations = xp.diff(xp.minimum(beginning.edges, slices.lengths[:, None]), axis=1)
        later = (self.series * slices.durations(beginning.until)).sum(axis=1, keepdims=True)
        return self._replace(beginning=beginning, early_tails=later + reverse_cumsum(beginning.means * durations))

    def after(self, times: Float[Array, "*runs times"], slices: Slices) -> Float[Array, "runs times"]:
        if self.beginning is None:
            return self._by_slices(times, slices)
        xp, (means, unit, until) = namespace(self.series), self.beginning
        index = xp.minimum(early_bin(times.reshape(-1, times.shape[-1]) / unit)[0], means.shape[1] - 1)
        tail, value = (xp.take_along_axis(array, index, axis=1) for array in (self.early_tails, means))
        by_bins = tail - (times - self.beginning.edges[index]) * value
        return xp.where(times < xp.minimum(until, slices.lengths[:, None]), by_bins, self._by_slices(times, slices))

    def _by_slices(self, times: Float[Array, "*runs times"], slices: Slices) -> Float[Array, "runs times"]:
        xp, widths = namespace(self.series), slices.widths[:, None]
        index = xp.minimum((times / widths).astype(int), self.series.shape[1] - 1)
        tail, value = (xp.take_along_axis(array, index, axis=1) for array in (self.tails, self.series))
        return xp.where(times < slices.lengths[:, None], tail - (times - index * widths) * value, 0)

    def block_means(self, start: Scalar, stop: Scalar, blocks: int, slices: Slices) -> tuple[Array, Array]:
        """Each run's mean in `blocks` equal blocks from `start` to `stop`, and the share of each that it fills."""
        return self.means_between(start + (stop - start) * np.linspace(0, 1, blocks + 1), slices)

    def means_between(self, edges: Float[Array, " blocks+1"], slices: Slices) -> tuple[Array, Array]:
        """The same for blocks of any lengths."""
        xp = namespace(self.series)
        durations = xp.diff(xp.minimum(edges, slices.lengths[:, None]), axis=1)
        return ratio(-xp.diff(self.after(edges, slices), axis=1), durations), ratio(durations, xp.diff(edges))


def slice_runs(runs: PaddedRuns) -> Slices:
    """The values should be centred, or their sums lose digits."""
    xp, slices = namespace(runs.values), _slice_values(runs)._replace(starts=runs.starts, stamps=runs.stamps)
    if runs.values.shape[1] > MOST_SLICES:
        slices = slices._replace(beginning=_beginning(runs, slices))
    if runs.stamps is None or slices.points is None:
        return slices
    bounds = (
        xp.minimum(xp.arange(runs.stamps.shape[1]), slices.lengths[:, None]) if runs.bounds is None else runs.bounds
    )
    return slices._replace(stamps=for_each(xp.interp, slices._edges, bounds, runs.stamps))


def _slice_values(runs: PaddedRuns) -> Slices:
    xp, steps = namespace(runs.values), runs.values.shape[1]
    values, counts, lengths = runs.values, xp.asarray(runs.counts), xp.asarray(runs.lengths)
    if runs.bounds is not None:
        size = int(np.clip(2 ** np.ceil(np.log2(steps)), FEWEST_HELD_SLICES, MOST_SLICES))
        edges = lengths[:, None] * np.linspace(0, 1, size + 1)
        means, points = for_each(_slice_held, values, runs.bounds, edges)
        return Slices(means, points, lengths / size, lengths, counts)
    if steps <= MOST_SLICES:
        return Slices(values, None, xp.ones(len(counts)), lengths, counts)
    widths = -(-counts // MOST_SLICES)
    means, points = for_each(_slice_observations, values, counts, widths)
    return Slices(means, points, 1.0 * widths, lengths, counts)


def _slice_observations(values: Float[Array, " steps"], count: Scalar, width: Scalar) -> tuple[Array, Array]:
    """Slices of `width` whole observations."""
    xp = namespace(values)
    edges = xp.minimum(width * xp.arange(MOST_SLICES + 1), count)
    first = xp.minimum(edges, count - 1)
    # Padding repeats the last value, so its area is known and need not be masked out.
    tails = reverse_cumsum(values)[first] - (edges - first) * values[-1]
    return ratio(-xp.diff(tails), xp.diff(edges)), values[first[:-1]]


def _beginning(runs: PaddedRuns, slices: Slices) -> Beginning:
    """The bins that a running summary would have kept, as far as they are narrower than the slices."""
    xp, steps = namespace(runs.values), runs.values.shape[1] // _FOR_BEGINNING
    if runs.bounds is None:
        unit, bounds = xp.ones(()), xp.minimum(np.arange(steps + 1.0), slices.lengths[:, None])
    else:
        unit, bounds = median_of_runs(slices.lengths / slices.counts), runs.bounds[:, : steps + 1]
    read_until = xp.where(slices.counts > steps, bounds[:, -1], xp.inf).min()
    wanted = xp.minimum(BINS_IN_OCTAVE * median_of_runs(slices.widths), read_until)
    until = unit * xp.asarray(EDGES)[early_bin(wanted / unit)[0]]
    bins = min(int(early_bin(np.asarray(1.0 * steps))[0]) + 1, BINS)
    edges = xp.minimum(unit * EDGES[: bins + 1], bounds[:, -1:])
    means, _ = for_each(_slice_held, runs.values[:, :steps], bounds, edges)
    return Beginning(means, unit, until)


def _slice_held(values: Float[Array, " steps"], bounds: Float[Array, " steps+1"], edges: Array) -> tuple[Array, Array]:
    """The average between each two of the `edges`, and the value at the first."""
    xp = namespace(values)
    index = xp.minimum(search(bounds, edges, "right") - 1, len(values) - 1)
    tails = reverse_cumsum(values * xp.diff(bounds))[index] - (edges - bounds[index]) * values[index]
    points = values[index[:-1]]
    # A slice in which the value never changes must be exact, or rounding would pass for noise.
    changes = xp.cumsum(xp.append(False, values[1:] != values[:-1]))[index]
    return xp.where(changes[1:] == changes[:-1], points, ratio(-xp.diff(tails), xp.diff(edges))), points


def median_of_runs(each: Array) -> Scalar:
    """The upper median, which is always one of the entries."""
    return each[0] if len(each) == 1 else namespace(each).sort(each)[len(each) // 2]


def longest_first(lengths: Array) -> Int[Array, " runs"]:
    """A single run is not sorted, since a sort of one constant crashes JAX 0.10 when a study is sharded."""
    xp = namespace(lengths)
    return xp.zeros(1, int) if len(lengths) == 1 else xp.argsort(-lengths, stable=True)
