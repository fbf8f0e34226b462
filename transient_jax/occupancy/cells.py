"""The partition of the values on which occupancy and π are compared."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ..errors import InputError, check_count
from ..trace import MAX_STATES, Run

_SAMPLE = 100_000


@dataclass(frozen=True, eq=False)
class Cells:
    """Either distinct `states` (with `labels` if they are categories), or intervals between `edges`.

    The intervals are (−∞, e₀], (e₀, e₁], …, (e_last, ∞).
    """

    states: Float[np.ndarray, " size"] | None = None
    edges: Float[np.ndarray, " size-1"] | None = None
    labels: tuple[str, ...] | None = None

    @property
    def _points(self) -> np.ndarray:
        return np.asarray(self.edges if self.states is None else self.states)

    @property
    def size(self) -> int:
        return len(self._points) + (self.states is None)

    @property
    def names(self) -> list[str]:
        """A different name for each cell."""
        if self.labels is not None:
            return list(self.labels)
        for digits in (4, 6, 9, 12, 17):
            points = [
                f"{point:.0f}" if point.is_integer() and abs(point) < 1e15 else f"{point:.{digits}g}"
                for point in self._points.tolist()
            ]
            if len(set(points)) == len(points):
                break
        if self.states is not None:
            return points
        closings = [f"{point}]" for point in points] + ["inf)"]
        return [f"({low}, {high}" for low, high in zip(["-inf", *points], closings, strict=True)]

    def assign(self, values: np.ndarray) -> Int[np.ndarray, " n"]:
        """The cell of each value."""
        return self._points.searchsorted(values).astype(np.int32)


def sample_values(runs: list[Run]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, in order, with their shares of time; from a fixed subsample if there are many."""
    keep = _SAMPLE / sum(len(run.values) for run in runs)
    rng = np.random.default_rng(0)
    values, weights = [], []
    for run in runs:
        size = len(run.values)
        chosen = np.arange(size) if keep >= 1 else np.sort(rng.integers(size, size=int(size * keep) + 1))
        values.append(run.values[chosen])
        weights.append(np.ones(len(chosen)) if run.bounds is None else run.bounds[chosen + 1] - run.bounds[chosen])
    distinct, which = np.unique(np.concatenate(values), return_inverse=True)
    mass = np.bincount(which, np.concatenate(weights))
    return distinct, mass / mass.sum()


def distinct_states(runs: list[Run], labels: tuple[str, ...] | None) -> Cells:
    if labels is not None:
        return Cells(states=np.arange(len(labels), dtype=float), labels=labels)
    states = np.unique(np.concatenate([np.unique(run.values) for run in runs]))
    return Cells(states=states)


def quantile_cells(runs: list[Run], count: int) -> Cells:
    """Up to `count` cells of about equal occupancy. Ties are never split, and an atom gets its own cell."""
    values, mass = sample_values(runs)
    if len(values) == 1:
        return Cells(edges=np.array([np.nextafter(values[0], -np.inf), values[0]]))
    cumulative = np.cumsum(mass)
    edges, first = [], 0
    for left in range(min(count, len(values)), 1, -1):
        done = cumulative[first - 1] if first else 0.0
        target = (1 - done) / left
        last = min(int(cumulative.searchsorted(done + target * (1 - 1e-9))), len(values) - 1)
        if last > first and mass[last] >= target:
            last -= 1
        last = max(first, min(last, len(values) - left))  # leave a value for each cell to come
        edges.append(values[last])
        first = last + 1
    return Cells(edges=np.array(edges))


def requested_cells(bins: Any, whole: list[Run], kept: list[Run], labels: tuple[str, ...] | None) -> Cells:
    """The cells that the `bins` argument of `analyze` asks for."""
    if isinstance(bins, str):
        if bins != "states":
            raise InputError(f'bins must be "states", a number of cells or an array of edges, not {bins!r}')
        cells = distinct_states(whole, labels)
        if cells.size > MAX_STATES:
            raise InputError(f"{cells.size:,} distinct states are more than the limit of {MAX_STATES:,}; use bins")
        return cells
    if labels is not None:
        raise InputError("category labels have no order, so they cannot be binned; leave bins out")
    if np.ndim(bins) == 0:
        return quantile_cells(kept, check_count("bins", bins, 2, MAX_STATES))
    try:
        edges = np.array(bins, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError("the edges in bins must be numbers") from error
    if edges.ndim != 1 or not 0 < len(edges) < MAX_STATES:
        raise InputError(f"bins must be a flat array of 1 to {MAX_STATES - 1:,} edges, not of shape {edges.shape}")
    bad = np.flatnonzero(~np.isfinite(edges) | np.append(False, edges[1:] <= edges[:-1]))
    if bad.size:
        raise InputError(f"the edges in bins must be finite and increasing; see {edges[bad[0]]} at position {bad[0]}")
    return Cells(edges=edges)
