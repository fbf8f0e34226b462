"""The statistics that a model for π is given."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._backend.arrays import Array
from ..occupancy import Cells, holding_times, transition_counts
from ..occupancy.blocks import block_holding, blocks_in_runs
from ..trace import Run, pad_runs
from .unseen import Unseen, good_turing

_DENSE_COUNTS = 1024  # cells; above this a square table of counts is slower than sorting the moves
_STRETCHES = 64  # enough for cross-validation, and few enough to keep NUTS quick


class Transitions(NamedTuple):
    """The moves that were seen, sorted by source. In discrete time, staying put is a move."""

    source: Int[np.ndarray, " edges"]
    target: Int[np.ndarray, " edges"]
    count: Int[np.ndarray, " edges"]  # type: ignore[assignment]


class Stretches(NamedTuple):
    """The same statistics for consecutive stretches of the paths, which are a Markov model's observations."""

    counts: Int[np.ndarray, "stretches edges"]  # of each of `transitions`
    holding: Float[np.ndarray, "stretches size"]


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
        hurst: The Hurst exponent H of the noise. Above ½, it has memory longer than any block.
        runs_share_noise: Whether the runs are not independent, so that a block is the same stretch of them all.
    """

    cells: Cells
    kept: list[Run]
    paths: list[Run]
    warmup_shares: Float[np.ndarray, " size"] | None
    effective_samples: float
    block_length: float
    hurst: float = 0.5
    runs_share_noise: bool = False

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
        """The moves that were seen, as `source`, `target` and `count`. In discrete time, staying put is a move."""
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
    def stretches(self) -> Stretches:
        """Up to 64 stretches of equally many steps. Leaving one out, as `arviz.loo` does, leaves most of the data."""
        source, target, _ = self.transitions
        states = np.concatenate([path.values for path in self.paths]).astype(np.int64)
        following = np.concatenate([np.append(path.values[1:], -1) for path in self.paths])
        count = min(_STRETCHES, max(len(states) // 4, 1))
        stretch = np.arange(len(states)) * count // len(states)
        moved = (following >= 0) & ((following != states) | (not self.continuous))
        edge = (source * self.size + target).searchsorted(states * self.size + following)
        counts = np.bincount((stretch * len(source) + edge)[moved], minlength=count * len(source))
        durations = np.concatenate([path.durations for path in self.paths]) if self.continuous else None
        holding = holding_times(stretch * self.size + states, count * self.size, durations)
        return Stretches(counts.reshape(count, -1), np.reshape(holding, (count, -1)))

    @cached_property
    def block_holding(self) -> Float[np.ndarray, "blocks size"]:
        """The time spent in each cell within each long block of the kept part. Independent runs share no block."""
        paths = pad_runs(self.kept)
        blocks = int(blocks_in_runs(paths.lengths, self.block_length).sum())
        holding = np.asarray(block_holding(paths, self.size, 0, self.block_length, blocks, self.runs_share_noise))
        return holding[holding.any(axis=1)]

    @cached_property
    def unseen(self) -> Unseen | None:
        """Good and Turing's estimate of the mass that the run missed, or None if there is no sign of any."""
        values = sum(len(path.values) for path in self.kept)
        possible = True if self.warmup_shares is None else self.warmup_shares == 0
        unseen = good_turing(self.block_holding, possible, self.cells.states is not None, values)
        return unseen if unseen.home.any() else None

    def sample_unseen(self, pi: Array) -> Array:
        """Inside a NumPyro model, move some of the mass to cells that were never entered.

        Args:
            pi: A law on the cells.

        Returns:
            The law after that, with one more entry if the unseen states lie outside the cells.
        """
        import numpyro

        if self.unseen is None:
            return pi
        return self.unseen.add_to(pi, numpyro.sample("unseen", numpyro.distributions.Beta(*self.unseen[:2])))


def cell_paths(runs: list[Run], cells: Cells) -> list[Run]:
    return [run.with_values(cells.assign(run.values)) for run in runs]


def total_holding(paths: list[Run], size: int) -> Float[np.ndarray, " size"]:
    return sum((np.asarray(holding_times(path.values, size, path.durations)) for path in paths), np.zeros(size))
