"""What the stages ask of a series, and the answers for one whose values are all stored."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import jax
from jaxtyping import Float

from .._backend.arrays import STATIC, Array, Scalar, namespace, scatter_add
from ..occupancy.blocks import Visits, block_holding, find_visits
from ..occupancy.cells import DEFAULT_CELLS, DEFAULT_SAMPLE, quantile_edges
from ..occupancy.moves import KINDS, Moves, move_columns
from ..posterior.blocks import MOST_BLOCKS
from ..posterior.choice import bootstrap_length
from ..trace import PaddedRuns, Run, after, pad_runs
from ..trace.cell_index import cells_of
from ..warmup.cycles import tie_margin
from ..warmup.diagnostics import Diagnostics
from ..warmup.kept import KeptValues, describe_kept, rounding_step
from ..warmup.pooling import Pooled
from ..warmup.running_average import is_running_average
from ..warmup.slices import Slices, median_of_runs, slice_runs
from ..warmup.transforms import block_choice


class Occupied(NamedTuple):
    """Where the runs spent their time. Cells that are states have no edges, and end with one for all other values."""

    edges: Float[Array, " edges"] | None
    holding: Float[Array, "blocks cells"]  # after the cut, in the blocks of the bootstrap
    visits: Visits


class Series(Protocol):
    """One quantity in one or more runs. Levels are measured from `origin`, and times from the start of each run."""

    @property
    def origin(self) -> Scalar: ...
    @property
    def held(self) -> bool: ...
    @property
    def states(self) -> int | None: ...
    @property
    def edges(self) -> Float[Array, " edges"] | None: ...
    def block_choice(self) -> Scalar: ...
    def slices(self) -> Slices: ...
    def pooled(self) -> Pooled | None: ...
    def kept_values(self, cut: Scalar) -> KeptValues: ...
    def is_running_average(self, named: Scalar) -> Scalar: ...
    def rounding_step(self, deviation: Scalar) -> Scalar: ...
    def occupied(self, diagnostics: Diagnostics) -> Occupied: ...
    def moves(self, one_step: bool) -> Moves: ...


def default_edges(runs: PaddedRuns, diagnostics: Diagnostics) -> Float[Array, " edges"]:
    """Ten cells of about equal occupancy in the kept part."""
    edges = quantile_edges(runs.sample(diagnostics.cut.time, DEFAULT_SAMPLE), DEFAULT_CELLS)
    return edges + tie_margin(diagnostics.period, diagnostics.kept.deviation)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Stored:
    """A `Series` with every value at hand.

    Attributes:
        runs: The values, as they are put into cells. All else is judged on them less `origin`.
        edges: Of the cells. Without them or `states` they are fitted to the kept part.
        states: The number of cells, if they are the whole numbers from 0.
        choice: `block_choice`, if it is known when the code is traced. That saves compiling the others.
        group_size: For a series that is derived from pooled runs, how many each row is the average of.
    """

    runs: PaddedRuns
    origin: Scalar
    edges: Float[Array, " edges"] | None = None
    states: int | None = field(default=None, metadata=STATIC)
    choice: int | None = field(default=None, metadata=STATIC)
    group_size: float = field(default=1.0, metadata=STATIC)

    @classmethod
    def of_runs(
        cls, runs: list[Run], edges: Array | None = None, states: int | None = None, group_size: float = 1.0
    ) -> "Stored":
        padded = pad_runs(runs)
        return cls(padded, padded.origin, edges, states, group_size=group_size)

    def after(self, cut: float) -> "Stored":
        """On the host: what follows an elapsed time, with its clock reset."""
        return Stored.of_runs(after(self.runs.unpadded(), float(cut)), group_size=self.group_size) if cut else self

    @property
    def centred(self) -> PaddedRuns:
        return self.runs._replace(values=self.runs.values - self.origin)

    @property
    def held(self) -> bool:
        return self.runs.bounds is not None

    def block_choice(self) -> Scalar:
        return block_choice(median_of_runs(self.runs.counts), self.held) if self.choice is None else self.choice

    def slices(self) -> Slices:
        return slice_runs(self.centred)._replace(group_size=self.group_size)

    def pooled(self) -> None:
        return None

    def kept_values(self, cut: Scalar) -> KeptValues:
        return describe_kept(self.centred, cut)

    def is_running_average(self, named: Scalar) -> Scalar:
        return is_running_average(self.centred, named)

    def rounding_step(self, deviation: Scalar) -> Scalar:
        return rounding_step(self.runs.values, self.origin, deviation)

    def occupied(self, diagnostics: Diagnostics) -> Occupied:
        cut, edges = diagnostics.cut.time, self.edges
        if self.states is None and edges is None:
            edges = default_edges(self.runs, diagnostics)
        cells, size = cells_of(self.runs.values, self.states, edges), 1 + (self.states or len(edges))  # type: ignore[arg-type]
        paths, length = self.runs._replace(values=cells), bootstrap_length(diagnostics)
        start = diagnostics.cycles.whole_from[:, None]
        start = start if self.held else namespace(start).round(start)
        holding = block_holding(paths, size, start, length, MOST_BLOCKS, diagnostics.runs_share_noise)
        return Occupied(edges, holding, find_visits(paths, holding.sum(axis=0), cut, intervals=self.states is None))

    def moves(self, one_step: bool) -> Moves:
        assert self.states is not None
        cells, size = cells_of(self.runs.values, self.states), self.states + 1
        xp, source, target = namespace(cells), cells[:, :-1], cells[:, 1:]
        counted = xp.arange(1, cells.shape[1]) < self.runs.counts[:, None]
        counted = counted & (source != target) if self.held else counted
        columns = KINDS if one_step else size
        places = xp.where(counted, source * columns + move_columns(source, target, one_step), -1)
        counts = scatter_add(places.ravel(), None, size * columns).reshape(size, columns)
        durations = self.runs.durations()
        time = scatter_add(cells.ravel(), durations.ravel() if self.held else 1 * durations.ravel(), size)
        return Moves(1.0 * counts, 1.0 * time, scatter_add(cells[:, -1], None, size) > 0)
