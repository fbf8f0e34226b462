"""One series of a running summary, read as the stages need it. This takes NumPy arrays as well as JAX's."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, Real

from ..._backend.arrays import STATIC, TINY, Array, Scalar, namespace, ratio, scatter_add, search
from ..._backend.control import select, when
from ...occupancy import first_crossings
from ...occupancy.blocks import Visits, block_of
from ...occupancy.cells import DEFAULT_CELLS, quantile_edges
from ...occupancy.moves import Moves
from ...posterior.blocks import MOST_BLOCKS
from ...posterior.choice import bootstrap_length
from ...trace import FEWEST_VALUES, PaddedRuns
from ...trace.cell_index import cells_of
from ...warmup.beginning import BINS, EDGES, Beginning, early_bin, finer_until
from ...warmup.diagnostics import Diagnostics
from ...warmup.kept import KeptValues, describe_kept
from ...warmup.pooling import Pooled, RunMoments
from ...warmup.slices import Slices
from ...warmup.transforms import BLOCK_COUNTS
from ..series import Occupied, Stored
from .groups import Groups, GroupTables, group_tables
from .pool import FARTHEST, LEVEL, SQUARE
from .state import Layout, Summary, completed, filled_points, latest_values, of_tracked_runs

EDGE_SAMPLE = 2048  # values, which place an edge to about 1% of the time
_ENTROPY_LOSS = 0.007  # in nats; the shares of the cells are then off by an eighth
_CHANCE_LOSS = 28  # over the number of points: χ² on 9 degrees of freedom passes this once in a thousand


class SeriesTables(NamedTuple):
    """The part of `Tables` that is one series', `completed` and with the runs first; and that of any `Pool`."""

    points: Float[Array, "runs slices"]
    excess: Float[Array, "runs slices"]
    early_points: Float[Array, "runs bins"]
    early_excess: Float[Array, "runs bins"]
    holding: Real[Array, "runs stretches cells"]
    first_visits: Float[Array, "runs cells"]
    fitted_edges: Float[Array, " edges"] | None
    moves: Int[Array, "runs cells columns"] | None
    latest: Float[Array, " runs"]
    groups: GroupTables | None


def by_series(summary: Summary) -> SeriesTables:
    """Stacked, with the series first."""
    tracked = of_tracked_runs(summary)
    tables, latest, xp = completed(tracked), latest_values(tracked), namespace(summary.tables.points)
    return SeriesTables(
        points=tables.points.T,
        excess=tables.excess.T,
        early_points=filled_points(tables.early_points, latest, Layout.of(summary).held).T,
        early_excess=tables.early_excess.T,
        holding=xp.swapaxes(tables.holding, 0, 2),
        first_visits=xp.swapaxes(tables.first_visits, 0, 1),
        fitted_edges=tables.fitted_edges,
        moves=None if tables.moves is None else xp.swapaxes(tables.moves, 0, 1),
        latest=latest.T,
        groups=summary.pool and group_tables(summary, summary.pool),
    )


class Layered(NamedTuple):
    """A number for each slice, and for each bin of the beginning."""

    slices: Float[Array, "runs slices"]
    early: Float[Array, "runs bins"]


def needs_new_edges(
    edges: Float[Array, " edges"], sample: Float[Array, " size"], points: Scalar
) -> tuple[Scalar, Array]:
    """Whether cells fitted to the `sample` would tell much more of it than these do, and their edges.

    The sample is drawn from about half of so many `points`.
    """
    xp, fresh = namespace(sample), quantile_edges(sample, DEFAULT_CELLS)

    def entropy(own: Array) -> Scalar:
        shares = scatter_add(search(own, sample), None, DEFAULT_CELLS) / len(sample)
        return -shares @ xp.log(shares + TINY)

    allowed = _ENTROPY_LOSS + _CHANCE_LOSS / namespace(points).minimum(len(sample), points / 2)
    # One cell for all is never enough, however rare the other values. But if the sample is a constant with an edge of
    # its own, the counts are kept, since they may hold rare events that it has missed.
    cells = search(edges, sample)
    has_own_edge = (sample.min() == sample.max()) & (edges == sample[0]).any()
    return (entropy(fresh) - entropy(edges) > allowed) | ((cells.min() == cells.max()) & ~has_own_edge), fresh


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Summarised:
    """A `Series`. Its shape rests on the points of its slices, and its mean and its occupancy on every value.

    If the runs are pooled, its rows are the groups. `lengths`, `counts` and the points are those of the tracked runs.

    Attributes:
        unit: That of the beginning.
        finer_until: The time up to which the beginning is read in place of the slices.
        choice: `block_choice`. By default it is the most blocks, so that one compilation serves every length.
        counted: False if the counts are on cells that do not serve, so that the occupancy must rest on the points.
    """

    tables: SeriesTables
    width: Scalar
    unit: Scalar
    finer_until: Scalar
    lengths: Float[Array, " runs"]
    counts: Int[Array, " runs"]
    starts: Float[Array, " runs"] | None
    edges: Float[Array, " edges"] | None
    groups: Groups | None
    held: bool = field(metadata=STATIC)
    states: int | None = field(metadata=STATIC)
    choice: int = field(default=len(BLOCK_COUNTS) - 1, metadata=STATIC)
    counted: bool = field(default=True, metadata=STATIC)

    @classmethod
    def of(cls, summary: Summary, tables: SeriesTables) -> "Summarised":
        xp, clock, layout = namespace(tables.points), of_tracked_runs(summary).clock, Layout.of(summary)
        runs, first = len(tables.points), clock.first_stamp
        return cls(
            tables=tables,
            width=clock.width,
            unit=clock.usable_unit,
            finer_until=finer_until(clock.unit, clock.width),
            lengths=xp.broadcast_to(clock.elapsed.value, runs),
            counts=xp.broadcast_to(clock.counts, runs),
            starts=None if first is None or runs == 1 or summary.pool else first - first.min(),
            edges=summary.edges,
            groups=summary.pool and Groups.of(summary, summary.pool),
            held=layout.held,
            states=layout.states,
        )

    def harmless_unless(self, sound: Scalar) -> "Summarised":
        """Where no error can be raised, a series with bad numbers is replaced by a short constant."""
        xp = namespace(sound)

        def shortened(runs: Any) -> dict[str, Any]:
            lengths = xp.where(sound, runs.lengths, FEWEST_VALUES * self.width)
            return {"lengths": lengths, "counts": xp.where(sound, runs.counts, FEWEST_VALUES)}

        tables = select(sound, self.tables, jax.tree.map(xp.zeros_like, self.tables))
        groups = self.groups and self.groups._replace(**shortened(self.groups))
        return replace(self, tables=tables, groups=groups, **shortened(self))

    def on_visited_states(self) -> "Summarised":
        """On the host, for a birth–death model: without the states above the highest that holds any time."""
        tables, groups = self.tables, self.tables.groups
        assert tables.moves is not None and self.states is not None
        states = max(int(np.flatnonzero(self._holding.sum(axis=(0, 1))[:-1]).max(initial=0)) + 1, 2)
        kept = np.append(np.arange(min(states, self.states)), self.states)  # the last cell is for all other values
        if groups is not None and groups.moves is not None:
            groups = groups._replace(holding=groups.holding[..., kept], moves=groups.moves[kept])
        tables = tables._replace(
            holding=tables.holding[..., kept],
            first_visits=tables.first_visits[:, kept],
            moves=tables.moves[:, kept],
            groups=groups,
        )
        return replace(self, tables=tables, states=len(kept) - 1)

    @property
    def origin(self) -> Scalar:
        return self.tables.latest[self.lengths.argmax()]

    @property
    def row_lengths(self) -> Float[Array, " runs"]:
        return self.lengths if self.groups is None else self.groups.lengths

    def block_choice(self) -> int:
        return self.choice

    @property
    def _slice_edges(self) -> Float[Array, " slices+1"]:
        return self.width * np.arange(self.tables.points.shape[1] + 1)

    def _tracked_means(self, origin: Scalar) -> Layered:
        """The excess of a slice that is still open assumes that the latest value fills the rest of it."""
        xp, tables, latest = namespace(self.lengths), self.tables, self.tables.latest[:, None]

        def means(points: Array, excess: Array, edges: Array) -> Array:
            filled = xp.diff(xp.minimum(edges, self.lengths[:, None]), axis=1) / xp.diff(edges)
            still_open = (latest - origin) + ratio(points - latest + excess, filled)
            return xp.where(filled < 1, still_open, (points - origin) + excess)

        early = means(tables.early_points, tables.early_excess, self.unit * EDGES)
        return Layered(means(tables.points, tables.excess, self._slice_edges), early)

    def group_averages(self, function: int, plus: Scalar = 0.0) -> Layered:
        groups = self.tables.groups
        assert groups is not None
        return Layered(groups.averages[function] + plus, groups.early_averages[function] + plus)

    def means_less(self, origin: Scalar) -> Layered:
        if self.tables.groups is None:
            return self._tracked_means(origin)
        return self.group_averages(LEVEL, self.tables.groups.centre - origin)

    @cached_property
    def _means(self) -> Layered:
        return self.means_less(self.origin)

    @property
    def points(self) -> Layered:
        return Layered(self.tables.points, self.tables.early_points)

    def squares_about(self, level: Scalar, unit: Scalar = 1.0) -> Layered:
        """Each group's mean of ((x − m) / unit)², where m is `level` from the origin.

        The squares of values that spread very far, or very little, were lost in 32 bits. The points then stand in.
        """
        assert self.tables.groups is not None
        xp, shift = namespace(self.lengths), level + (self.origin - self.tables.groups.centre)
        spread = abs(self.tables.latest - self.tables.groups.centre).max()
        lost = (spread > FARTHEST / 100) | ((spread > 0) & (spread < 1 / FARTHEST))

        def about(square: Array, first: Array, points: Array) -> Array:
            of_points = xp.clip(((points - self.origin) - level) / unit, -FARTHEST, FARTHEST) ** 2
            return xp.where(lost, of_points, xp.maximum(square - 2 * shift * first + shift**2, 0) / unit / unit)

        return Layered(*map(about, self.group_averages(SQUARE), self.group_averages(LEVEL), self.points))

    def as_runs(self, values: Layered, lengths: Float[Array, " runs"], until: Scalar | None = None) -> PaddedRuns:
        """Each value held for its bin, up to the time `until`, and from there on for its slice."""
        xp, until = namespace(self.lengths), self.finer_until if until is None else until
        place, bins = np.arange(BINS + values.slices.shape[1] + 1), early_bin(until / self.unit)[0]
        taken = xp.where(place < bins, place, place + BINS - bins + xp.round(until / self.width).astype(int))
        taken = xp.minimum(taken, place[-1])
        edges = xp.concatenate([self.unit * EDGES[:-1], self._slice_edges])[taken]
        spliced = xp.concatenate([values.early, values.slices], axis=1).T[xp.minimum(taken[:-1], place[-2])].T
        bounds = xp.minimum(edges, lengths[:, None])
        return PaddedRuns(spliced, xp.maximum((bounds[:, :-1] < bounds[:, -1:]).sum(axis=1), 1), bounds)

    @cached_property
    def _sampled(self) -> Stored:
        return Stored(self.as_runs(self.points, self.lengths), self.origin, self.edges, self.states)

    @cached_property
    def _evenly_sampled(self) -> Stored:
        xp, points = namespace(self.lengths), self.tables.points
        used = xp.ceil(self.lengths / self.width).astype(int).clip(1, points.shape[1])
        return Stored(PaddedRuns(points, used, xp.minimum(self._slice_edges, self.lengths[:, None])), self.origin)

    def _tracked_slices(self, means: Layered) -> Slices:
        widths = namespace(self.lengths).full(len(self.lengths), self.width)
        beginning = Beginning(means.early, self.unit, self.finer_until)
        points = self.tables.points - self.origin
        return Slices(means.slices, points, widths, self.lengths, self.counts, self.starts, beginning=beginning)

    def slices(self) -> Slices:
        slices, groups = self._tracked_slices(self._means), self.groups
        if groups is None:
            return slices
        return slices._replace(points=None, lengths=groups.lengths, counts=groups.counts, group_size=groups.size)

    def pooled(self) -> Pooled | None:
        groups, tables, xp = self.groups, self.tables.groups, namespace(self.lengths)
        if groups is None or tables is None:
            return None
        late = self.slices().durations(groups.lengths.min() / 2)
        squares = self.squares_about(ratio((self._means.slices * late).sum(), late.sum())).slices
        means, mean_squares = ratio(tables.run_sums, groups.run_durations)
        moments = RunMoments(
            means=means + (tables.centre - self.origin),
            deviations=xp.sqrt(xp.maximum(mean_squares - means**2, 0)),
            shares=groups.run_durations / groups.run_width,
            width=groups.run_width,
        )
        return Pooled(squares, self._tracked_slices(self._tracked_means(self.origin)), groups.tracked, moments)

    def kept_values(self, cut: Scalar) -> KeptValues:
        """The points may all miss a rare event, which the means then show."""
        xp, means, rows = namespace(self.lengths), self.as_runs(self._means, self.row_lengths), self.slices()
        sampled = self._sampled.kept_values(cut)
        averaged, durations = describe_kept(means, cut), means.durations(cut)
        spread = select(sampled.deviation >= averaged.deviation, sampled, averaged)
        deviation, kept = spread.deviation, durations > 0
        if self.groups is not None:
            squares = self.as_runs(self.squares_about(averaged.average), self.row_lengths).values
            exact = xp.sqrt(xp.where(kept, squares * durations, 0).sum() / averaged.length)
            # A constant is exact in the means alone, and a spread that the squares lost shows in the points.
            deviation = xp.where((deviation > 1 / FARTHEST) & (deviation < FARTHEST / 100), exact, deviation)
        return averaged._replace(
            deviation=deviation,
            skewness=spread.skewness,
            count=rows.group_size * (rows.counts @ ratio(xp.maximum(rows.lengths - cut, 0), rows.lengths)),
            floor=xp.minimum(sampled.floor, means.values.min(where=kept, initial=xp.inf)),
            ceiling=xp.maximum(sampled.ceiling, means.values.max(where=kept, initial=-xp.inf)),
        )

    def is_running_average(self, named: Scalar) -> Scalar:
        return self._evenly_sampled.is_running_average(named)

    def rounding_step(self, deviation: Scalar) -> Scalar:
        return self._evenly_sampled.rounding_step(deviation)

    @property
    def _edges(self) -> Float[Array, " edges"] | None:
        return self.tables.fitted_edges if self.edges is None else self.edges

    def _cells(self, values: Array) -> Array:
        return cells_of(values, self.states, self._edges)

    @property
    def _holding(self) -> Real[Array, "runs stretches cells"]:
        return self.tables.holding if self.tables.groups is None else self.tables.groups.holding

    @property
    def _stretch_bounds(self) -> Float[Array, "runs stretches+1"]:
        edges = self._slice_edges[:: self.tables.points.shape[1] // self._holding.shape[1]]
        return namespace(self.lengths).minimum(edges, self.row_lengths[:, None])

    def _kept_holding(self, cut: Scalar) -> Float[Array, "runs stretches cells"]:
        """In the stretch that holds the cut, each cell's time is divided as its points are.

        A cell with no point there is the warm-up's if no later stretch has it, and otherwise is divided as the time is.
        """
        xp, bounds, runs = namespace(self.lengths), self._stretch_bounds, self._sampled.runs
        later = ratio(xp.diff(xp.maximum(bounds, cut), axis=1), xp.diff(bounds, axis=1))[..., None]
        recurs = ((later == 1) & (self._holding > 0)).any(axis=(0, 1))
        width = self._slice_edges[-1] / self._holding.shape[1]
        inside = xp.floor(runs.begins / width) == xp.floor(cut / width)
        seen, after = (
            scatter_add(self._cells(runs.values), runs.durations(start) * inside, self._holding.shape[-1])[:, None]
            for start in (0.0, cut)
        )
        divided = xp.where(seen > 0, ratio(after, seen), later * recurs)
        return self._holding * xp.where((later > 0) & (later < 1), divided, later)

    def occupied(self, diagnostics: Diagnostics) -> Occupied:
        """From the counts, unless the points are every value, a cycle is long, or early cells no longer suit."""
        if not self.counted:
            return self._sampled.occupied(diagnostics)
        xp, cut, bounds = namespace(self.lengths), diagnostics.cut.time, self._stretch_bounds
        kept, kept_lengths = self._kept_holding(cut), xp.maximum(self.row_lengths - cut, 0)
        middles = (bounds[:, 1:] + bounds[:, :-1]) / 2 - cut
        block = block_of(
            middles, kept_lengths, bootstrap_length(diagnostics), MOST_BLOCKS, diagnostics.runs_share_noise
        )
        holding = (1.0 * (xp.arange(MOST_BLOCKS)[:, None] == block.ravel())) @ kept.reshape(-1, kept.shape[-1])
        entered = self.tables.first_visits
        reached = first_crossings(entered) if self.states is None else entered
        whole = (1.0 * self._holding).sum(axis=(0, 1))
        visits = Visits.from_times(whole, holding.sum(axis=0), cut, reached, self.lengths)
        visits = visits._replace(dropped=ratio(dropped := (self._holding - kept).sum(axis=(0, 1)), dropped.sum()))

        # Stretches cannot be made into whole cycles, which matters if they are shorter than one.
        use_points = diagnostics.period > bounds[:, 1].max()
        if self.groups is None and not self.held:
            use_points = use_points | (self.width == 1)
        if self.tables.fitted_edges is not None:
            sample, points = self._sampled.runs.sample(cut, EDGE_SAMPLE), self.tables.points.size
            if self.groups is not None:  # the tracked runs may be worth far fewer values than they have points
                points = xp.minimum(points, diagnostics.effective_samples / self.groups.size)
            use_points = use_points | needs_new_edges(self.tables.fitted_edges, sample, points)[0]
        return when(use_points, lambda: self._sampled.occupied(diagnostics), Occupied(self._edges, holding, visits))

    def moves(self, one_step: bool) -> Moves:
        assert self.tables.moves is not None
        counts = (1.0 * self.tables.moves).sum(axis=0) if self.tables.groups is None else self.tables.groups.moves
        time = (1.0 * self._holding).sum(axis=(0, 1))
        ends = scatter_add(self._cells(self.tables.latest), None, len(time)) > 0
        if self.tables.groups is not None:  # any run may have ended in a state that no move leaves
            ends = namespace(time).ones_like(ends)
        return Moves(counts, time, ends)  # type: ignore[arg-type]
