"""The statistics that a model for π is given."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._arrays import namespace
from ..occupancy import Cells, holding_times, transition_counts
from ..trace import Run

_DENSE_COUNTS = 1024


class Transitions(NamedTuple):
    """The moves that were seen, sorted by source. In discrete time, staying put is a move."""

    source: Int[np.ndarray, " edges"]
    target: Int[np.ndarray, " edges"]
    count: Int[np.ndarray, " edges"]  # type: ignore[assignment]


class Unseen(NamedTuple):
    """A Beta(a, b) law for the stationary mass that the run missed, and the cells that share it."""

    a: float
    b: float
    home: Float[np.ndarray, " cells"]  # the empty cells and, for states, one more for any new state

    def add_to(self, pi: Any, mass: Any) -> Any:
        xp = namespace(pi, mass)
        pi = xp.pad(pi, [(0, 0)] * (pi.ndim - 1) + [(0, len(self.home) - pi.shape[-1])])
        return pi * (1 - mass[..., None]) + mass[..., None] * self.home


@dataclass(frozen=True, eq=False)
class ModelData:
    """The one argument of a NumPyro model for π. Statistics are computed when first used.

    Attributes:
        cells: The states or intervals.
        kept: For each run, the cell of each kept value, with its timing.
        paths: The same for what a Markov model may learn from: the whole runs if the warm-up follows the
            same Markov law as the rest, otherwise the kept part. `holding` and `transitions` count these.
        warmup_shares: The occupancy of the part that was cut, or None.
        effective_samples: How many independent values the kept part is worth.
        block_length: How long a block must be to be nearly independent of the next.
    """

    cells: Cells
    kept: list[Run]
    paths: list[Run]
    warmup_shares: Float[np.ndarray, " size"] | None
    effective_samples: float
    block_length: float

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.cells.size

    @property
    def continuous(self) -> bool:
        """Whether time is continuous, so that moves have rates and not probabilities."""
        return self.paths[0].bounds is not None

    @cached_property
    def holding(self) -> Float[np.ndarray, " size"]:
        """The time spent in each cell."""
        return total_holding(self.paths, self.size)

    @cached_property
    def shares(self) -> Float[np.ndarray, " size"]:
        """The occupancy of the kept part."""
        holding = self.holding if self.kept is self.paths else self.block_holding.sum(axis=0)
        return holding / holding.sum()

    @cached_property
    def transitions(self) -> Transitions:
        if self.size <= _DENSE_COUNTS and len(self.paths) * self.size**2 < 1e8:
            table = np.ravel(sum(transition_counts(path.values, self.size) for path in self.paths))
            pairs = np.flatnonzero(table)
            count = table[pairs]
        else:
            moves = [path.values[:-1].astype(np.int64) * self.size + path.values[1:] for path in self.paths]
            pairs, count = np.unique(np.concatenate(moves), return_counts=True)
        source, target = np.divmod(pairs, self.size)
        real = (source != target) | (not self.continuous)
        return Transitions(source[real], target[real], count[real])

    @cached_property
    def block_holding(self) -> Float[np.ndarray, "blocks size"]:
        """The time spent in each cell within each long block of the kept part. No block spans two runs."""
        blocks = []
        for path in self.kept:
            count = max(1, round(path.length / self.block_length))
            edges = np.append(np.arange(count) * self.block_length, path.length)
            parts = (path.between(*span) for span in pairwise(edges))
            blocks += [holding_times(part.values, self.size, part.durations) for part in parts if part.length]
        return np.array(blocks)

    @cached_property
    def unseen(self) -> Unseen | None:
        """Good and Turing's estimate: cells that only one block saw stand for those that none saw."""
        seen = self.block_holding > 0
        empty, lonely = ~seen.any(axis=0), seen.sum(axis=0) == 1
        has_states = self.cells.states is not None
        if (~empty).sum() == 1 or not (empty.any() or (has_states and lonely.any())):
            return None
        # Without lonely cells, allow for half of one visit.
        a = max(float(seen[:, lonely].any(axis=1).sum()), 0.5)
        mass = min(self.shares[lonely].sum() or a / sum(len(path.values) for path in self.kept), 0.5)
        home = np.append(empty, True) if has_states else empty
        return Unseen(a, a * (1 - mass) / mass, home / home.sum())


def cell_paths(runs: list[Run], cells: Cells) -> list[Run]:
    return [run.with_values(cells.assign(run.values)) for run in runs]


def total_holding(paths: list[Run], size: int) -> Float[np.ndarray, " size"]:
    return sum((np.asarray(holding_times(path.values, size, path.durations)) for path in paths), np.zeros(size))
