"""One series of a running summary, read as the stages need it. This takes NumPy arrays as well as JAX's."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, Real

from ..._backend.arrays import STATIC, TINY, Array, Scalar, namespace, ratio, scatter_add, search
from ..._backend.control import select
from ...occupancy import first_crossings
from ...occupancy.blocks import Visits, block_of
from ...occupancy.cells import DEFAULT_CELLS, quantile_edges
from ...occupancy.moves import Moves
from ...posterior.blocks import MOST_BLOCKS
from ...posterior.choice import bootstrap_length
from ...trace import PaddedRuns
from ...trace.cell_index import cells_of
from ...warmup.diagnostics import Diagnostics
from ...warmup.kept import KeptValues, describe_kept
from ...warmup.slices import Slices
from ...warmup.transforms import BLOCK_COUNTS
from ..series import Occupied, Stored
from .state import Layout, Summary, completed, latest_values

EDGE_SAMPLE = 2048  # values, which place an edge to about 1% of the time
_ENTROPY_LOSS = 0.007  # in nats; the shares of the cells are then off by an eighth
_CHANCE_LOSS = 28  # over the number of points: χ² on 9 degrees of freedom passes this once in a thousand


class SeriesTables(NamedTuple):
    """The part of `Tables` that is one series', `completed` and with the runs first."""

    points: Float[Array, "runs slices"]
    excess: Float[Array, "runs slices"]
    holding: Real[Array, "runs stretches cells"]
    first_visits: Float[Array, "runs cells"]
    fitted_edges: Float[Array, " edges"] | None
    moves: Int[Array, "runs cells columns"] | None
    latest: Float[Array, " runs"]


def by_series(summary: Summary) -> SeriesTables:
    """Stacked, with the series first."""
    tables, xp = completed(summary), namespace(summary.tables.points)
    moves = tables.chain_moves if tables.one_step_moves is None else tables.one_step_moves
    return SeriesTables(
        points=tables.points.T,
        excess=tables.excess.T,
        holding=xp.swapaxes(tables.holding, 0, 2),
        first_visits=xp.swapaxes(tables.first_visits, 0, 1),
        fitted_edges=tables.fitted_edges,
        moves=None if moves is None else xp.swapaxes(moves, 0, 1),
        latest=latest_values(summary).T,
    )


def needs_new_edges(edges: Float[Array, " edges"], sample: Float[Array, " size"], points: int) -> tuple[Scalar, Array]:
    """Whether cells fitted to the `sample` would tell much more of it than these do, and their edges.

    The sample is drawn from about half of so many `points`.
    """
    xp, fresh = namespace(sample), quantile_edges(sample, DEFAULT_CELLS)

    def entropy(own: Array) -> Scalar:
        shares = scatter_add(search(own, sample), None, DEFAULT_CELLS) / len(sample)
        return -shares @ xp.log(shares + TINY)

    allowed = _ENTROPY_LOSS + _CHANCE_LOSS / min(len(sample), points / 2)
    # One cell for all is never enough, however rare the other values. But if the sample is a constant with an edge of
    # its own, the counts are kept, since they may hold rare events that it has missed.
    cells = search(edges, sample)
    has_own_edge = (sample.min() == sample.max()) & (edges == sample[0]).any()
    return (entropy(fresh) - entropy(edges) > allowed) | ((cells.min() == cells.max()) & ~has_own_edge), fresh


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Summarised:
    """A `Series`. Its spread and its shape rest on the points of its slices, and all else on every value.

    Attributes:
        choice: `block_choice`. By default it is the most blocks, so that one compilation serves every length.
    """

    tables: SeriesTables
    width: Scalar
    lengths: Float[Array, " runs"]
    counts: Int[Array, " runs"]
    starts: Float[Array, " runs"] | None
    edges: Float[Array, " edges"] | None
    held: bool = field(metadata=STATIC)
    states: int | None = field(metadata=STATIC)
    choice: int = field(default=len(BLOCK_COUNTS) - 1, metadata=STATIC)

    @classmethod
    def of(cls, summary: Summary, tables: SeriesTables) -> "Summarised":
        xp, clock, layout = namespace(tables.points), summary.clock, Layout.of(summary)
        lengths, counts = (xp.broadcast_to(each, len(tables.points)) for each in (clock.elapsed.value, clock.counts))
        starts = None if clock.first_stamp is None or len(lengths) == 1 else clock.first_stamp - clock.first_stamp.min()
        return cls(tables, clock.width, lengths, counts, starts, summary.edges, layout.held, layout.states)

    @property
    def origin(self) -> Scalar:
        return self.tables.latest[self.lengths.argmax()]

    def block_choice(self) -> int:
        return self.choice

    @cached_property
    def _bounds(self) -> Float[Array, "runs slices+1"]:
        xp = namespace(self.lengths)
        return xp.minimum(self.width * xp.arange(self.tables.points.shape[1] + 1), self.lengths[:, None])

    def means_less(self, origin: Scalar) -> Float[Array, "runs slices"]:
        """The excess of a slice that is still open assumes that the latest value fills the rest of it."""
        xp, latest = namespace(self.lengths), self.tables.latest[:, None]
        filled = xp.diff(self._bounds, axis=1) / self.width
        still_open = (latest - origin) + ratio(self.tables.points - latest + self.tables.excess, filled)
        return xp.where(filled < 1, still_open, (self.tables.points - origin) + self.tables.excess)

    def as_runs(self, values: Float[Array, "runs slices"]) -> PaddedRuns:
        """A value for each slice, held for that slice."""
        used = namespace(values).ceil(self.lengths / self.width).astype(int)
        return PaddedRuns(values, used.clip(1, values.shape[1]), self._bounds)

    @cached_property
    def _sampled(self) -> Stored:
        return Stored(self.as_runs(self.tables.points), self.origin, self.edges, self.states)

    def slices(self) -> Slices:
        widths = namespace(self.lengths).full(len(self.lengths), self.width)
        return Slices(
            self.means_less(self.origin), self._sampled.centred.values, widths, self.lengths, self.counts, self.starts
        )

    def pooled(self) -> None:
        return None

    def kept_values(self, cut: Scalar) -> KeptValues:
        """The points may all miss a rare event, which the means then show."""
        xp, means = namespace(self.lengths), self.as_runs(self.means_less(self.origin))
        averaged, sampled, kept = describe_kept(means, cut), self._sampled.kept_values(cut), means.durations(cut) > 0
        spread = select(sampled.deviation >= averaged.deviation, sampled, averaged)
        return averaged._replace(
            deviation=spread.deviation,
            skewness=spread.skewness,
            count=self.counts @ ratio(xp.maximum(self.lengths - cut, 0), self.lengths),
            floor=xp.minimum(sampled.floor, means.values.min(where=kept, initial=xp.inf)),
            ceiling=xp.maximum(sampled.ceiling, means.values.max(where=kept, initial=-xp.inf)),
        )

    def is_running_average(self, named: Scalar) -> Scalar:
        return self._sampled.is_running_average(named)

    def rounding_step(self, deviation: Scalar) -> Scalar:
        return self._sampled.rounding_step(deviation)

    @property
    def _edges(self) -> Float[Array, " edges"] | None:
        return self.tables.fitted_edges if self.edges is None else self.edges

    def _cells(self, values: Array) -> Array:
        return cells_of(values, self.states, self._edges)

    @property
    def _stretch_bounds(self) -> Float[Array, "runs stretches+1"]:
        return self._bounds[:, :: self.tables.points.shape[1] // self.tables.holding.shape[1]]

    def holding_of_points(self, stop: Scalar = np.inf) -> Float[Array, "runs stretches cells"]:
        """The time before `stop` in each cell, if each point held for its slice."""
        xp, (runs, stretches, cells) = namespace(self.lengths), self.tables.holding.shape
        durations = xp.diff(xp.minimum(self._bounds, stop), axis=1).reshape(runs, stretches, -1)
        return scatter_add(self._cells(self.tables.points).reshape(runs, stretches, -1), durations, cells)

    def _kept_holding(self, cut: Scalar) -> Float[Array, "runs stretches cells"]:
        """In the stretch that holds the cut, each cell's time is divided as its points are.

        A cell with no point there is the warm-up's if no later stretch has it, and otherwise is divided as the time is.
        """
        xp, bounds = namespace(self.lengths), self._stretch_bounds
        later = ratio(xp.diff(xp.maximum(bounds, cut), axis=1), xp.diff(bounds, axis=1))[..., None]
        recurs = ((later == 1) & (self.tables.holding > 0)).any(axis=(0, 1))
        seen, before = self.holding_of_points(), self.holding_of_points(cut)
        return self.tables.holding * xp.where(seen > 0, ratio(seen - before, seen), later * recurs)

    def occupied(self, diagnostics: Diagnostics) -> Occupied:
        """From the counts, unless the points are every value, a cycle is long, or early cells no longer suit."""
        xp, cut, bounds = namespace(self.lengths), diagnostics.cut.time, self._stretch_bounds
        kept, kept_lengths = self._kept_holding(cut), xp.maximum(self.lengths - cut, 0)
        middles = (bounds[:, 1:] + bounds[:, :-1]) / 2 - cut
        block = block_of(
            middles, kept_lengths, bootstrap_length(diagnostics), MOST_BLOCKS, diagnostics.runs_share_noise
        )
        holding = (1.0 * (xp.arange(MOST_BLOCKS)[:, None] == block.ravel())) @ kept.reshape(-1, kept.shape[-1])
        entered = self.tables.first_visits
        reached = first_crossings(entered) if self.states is None else entered
        whole = (1.0 * self.tables.holding).sum(axis=(0, 1))
        visits = Visits.from_times(whole, holding.sum(axis=0), cut, reached, self.lengths)
        visits = visits._replace(dropped=ratio(dropped := (self.tables.holding - kept).sum(axis=(0, 1)), dropped.sum()))

        # Stretches cannot be made into whole cycles, which matters if they are shorter than one.
        use_points = ((self.width == 1) & (not self.held)) | (diagnostics.period > bounds[:, 1].max())
        if self.tables.fitted_edges is not None:
            sample = self._sampled.runs.sample(cut, EDGE_SAMPLE)
            use_points = use_points | needs_new_edges(self.tables.fitted_edges, sample, self.tables.points.size)[0]
        return select(use_points, self._sampled.occupied(diagnostics), Occupied(self._edges, holding, visits))

    def moves(self, one_step: bool) -> Moves:
        assert self.tables.moves is not None
        ends = scatter_add(self._cells(self.tables.latest), None, self.tables.holding.shape[-1]) > 0
        return Moves((1.0 * self.tables.moves).sum(axis=0), (1.0 * self.tables.holding).sum(axis=(0, 1)), ends)
