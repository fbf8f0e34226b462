"""Runs as rectangular arrays, which is the form that compiled code needs."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._backend.arrays import Array, Scalar, namespace, scattered, search
from .run import Run


class PaddedRuns(NamedTuple):
    """One series from one or more runs, as NumPy or JAX arrays. Time is elapsed from the start of each run.

    Attributes:
        values: A run that is shorter than the longest repeats its last value.
        counts: How many values each run really has.
        bounds: Value i holds from bound i to bound i + 1, so padding lasts no time. None for observations,
            which last one unit each.
        starts: Each `Run.start`; None if they are all the same.
        stamps: Each `Run.stamps`, padded like the bounds, or None.
    """

    values: Float[Array, "runs steps"]
    counts: Int[Array, " runs"]
    bounds: Float[Array, "runs steps+1"] | None = None
    starts: Float[Array, " runs"] | None = None
    stamps: Float[Array, "runs steps+1"] | None = None

    @property
    def lengths(self) -> Float[Array, " runs"]:
        return 1.0 * self.counts if self.bounds is None else self.bounds[:, -1]

    @property
    def begins(self) -> Array:
        """When each value begins. It broadcasts against `values`."""
        if self.bounds is None:
            return namespace(self.values).arange(self.values.shape[1], dtype=np.int32)
        return self.bounds[:, :-1]

    @property
    def origin(self) -> Scalar:
        """A value near the steady state: the last of the longest run. Levels measured from it keep their digits."""
        return self.values[self.lengths.argmax(), -1]

    def unpadded(self) -> list[Run]:
        """On the host."""

        def run(index: int, count: int) -> Run:
            bounds, stamps = (None if one is None else one[index, : count + 1] for one in (self.bounds, self.stamps))
            return Run(self.values[index, :count], bounds, 0.0 if self.starts is None else self.starts[index], stamps)  # type: ignore[arg-type]

        return [run(index, count) for index, count in enumerate(self.counts)]

    def durations(self, after: Scalar = 0) -> Float[Array, "runs steps"] | Bool[Array, "runs steps"]:
        """How long each value lasts after the time `after`. For observations that is a mask."""
        xp = namespace(self.values)
        if self.bounds is None:
            position = self.begins
            return (position >= xp.asarray(after).astype(int)) & (position < self.counts[:, None])
        return xp.diff(xp.maximum(self.bounds, after), axis=1)

    def sample(self, after: Scalar, size: int) -> Float[Array, " size"]:
        """The values at `size` moments, spread evenly over all the time that follows `after`."""
        xp = namespace(self.values)
        kept = xp.maximum(self.lengths - after, 0)
        ends = xp.cumsum(xp.asarray(kept))
        moments = xp.asarray(scattered(size)) * ends[-1]
        run = xp.minimum(search(ends, moments), len(ends) - 1)
        time = xp.asarray(self.lengths)[run] - (ends[run] - moments)
        if self.bounds is None:
            index = time.astype(int)
        else:
            # Shifting each run past the one before makes all the stamps one increasing table.
            shifts = xp.cumsum(self.lengths) - self.lengths
            stamps = (self.begins + shifts[:, None]).ravel()
            index = search(stamps, time + shifts[run], "right") - 1 - run * self.values.shape[1]
        return self.values[run, xp.clip(index, 0, xp.asarray(self.counts)[run] - 1)]


def pad_runs(runs: list[Run]) -> PaddedRuns:
    counts = np.array([len(run.values) for run in runs])
    values = _padded([run.values for run in runs])
    bounds = [run.bounds for run in runs if run.bounds is not None]
    stamps, starts = [run.stamps for run in runs if run.stamps is not None], [run.start for run in runs]
    offsets = np.subtract(starts, min(starts)) if min(starts) < max(starts) else None
    return PaddedRuns(values, counts, _padded(bounds) if bounds else None, offsets, _padded(stamps) if stamps else None)


def _padded(rows: list[np.ndarray]) -> np.ndarray:
    if len(rows) == 1:
        return rows[0][None]
    table = np.empty((len(rows), max(map(len, rows))), np.result_type(*{row.dtype for row in rows}))
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
        padded[len(row) :] = row[-1]
    return table
