"""The tables in which a summary pools many runs. Run r is in group r mod 32.

A group's sum of f(x) is a step function of time. Each bin keeps the `net` change of that sum within it, and the sum of
each change times the share of the bin that came before it. Its average over bin k is then

    the latest sum − Σ net[j] over j > k − lagged[k].

So a value that holds for many bins touches only one, runs may come in any order, and a constant stays exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..._backend.arrays import Array, Scalar, namespace, power_of_2_above, scattered
from ..._backend.sum import Sum
from ...warmup.beginning import BINS, EDGES
from ...warmup.pooling import GROUPS

MOST_UNPOOLED = 4 * GROUPS  # with smaller groups, pooling would save little
_SAMPLED_IN_GROUP = 16  # runs whose points are kept. In 256 slices they place a share of 2% to within 0.001.
RUN_STRETCHES = 8  # at least four are full, so a stray run must stay apart for three after an early cut
MOMENTS = EDGES[np.r_[0:16, 16:32:2, 32:BINS:4]]  # in units: every step at first, and then eight to each doubling
LEVEL, SQUARE, FIRST_THRESHOLD = range(3)  # the functions f, in order
NET, LAGGED = range(2)
FINEST = 2.0**-100  # the first width for times whose unit is not known yet
FARTHEST = 1e15  # from the centre; the square of more could overflow in 32 bits


class Pool(NamedTuple):
    """What is kept of all the runs. The summary's other tables are then those of one *tracked* run in each group.

    Attributes:
        runs: How many there are. Any further ones are padding.
        sampled: The runs whose points are kept, a row of one from each group after another. The first row is tracked.
        sample: Those points.
        thresholds: The functions f are x, (x − `centre`)², and the indicator of x > each of these.
        centre: Near the latest values, so that the squares keep their digits.
        changes: In each slice.
        early_changes: In each bin of the beginning.
        holding: Each group's time in each cell.
        moves: Of all the runs, if there is a Markov model.
        run_sums: The integrals of x − `centre` and of its square, for each run.
        run_width: Of the stretches of those integrals. It is a power of 2, and doubles as that of the slices does.
        early_counts: How many runs were in each cell at each of `MOMENTS`.
        early_edges: The cells of those counts, if they are fitted. Each moment keeps those that suited it.
    """

    runs: Int[Array, ""]
    sampled: Int[Array, " sampled"]
    sample: Float[Array, "slices sampled series"]
    thresholds: Float[Array, " thresholds"]
    centre: Float[Array, " series"]
    changes: Float[Array, "slices groups 2 functions series"]
    early_changes: Float[Array, "bins groups 2 functions series"]
    holding: Float[Array, "stretches groups series cells"]
    moves: Sum | None
    run_sums: Float[Array, "2 run_stretches runs series"]
    run_width: Float[Array, ""]
    early_counts: Int[Array, "moments series cells"]
    early_edges: Float[Array, "moments series edges"] | None

    @property
    def tracked(self) -> Int[Array, " groups"]:
        return self.sampled[:GROUPS]

    @property
    def sizes(self) -> Int[Array, " groups"]:
        return (self.runs - np.arange(GROUPS) + GROUPS - 1) // GROUPS

    def run_width_at(self, end: Scalar) -> Scalar:
        """The least width at which the stretches of `run_sums` reach the time `end`."""
        return namespace(end, self.run_width).maximum(power_of_2_above(end / RUN_STRETCHES) * (end > 0), self.run_width)

    def run_durations(self, elapsed: Float[Array, " clocks"]) -> Float[Array, "run_stretches clocks"]:
        """How long each run has lasted in each of those stretches."""
        begins = self.run_width * np.arange(RUN_STRETCHES)[:, None]
        return namespace(elapsed, self.run_width).clip(elapsed - begins, 0, self.run_width)

    def functions(self, values: Float[Array, "*rows series"]) -> list[Float[Array, "*rows series"]]:
        xp = namespace(values, self.centre)
        square = xp.clip(values - self.centre, -FARTHEST, FARTHEST) ** 2
        return [values, square, *((values > threshold).astype(values.dtype) for threshold in self.thresholds)]


def sampled_runs(runs: int) -> Int[np.ndarray, " sampled"]:
    """Spread over the whole range of runs, so that no pattern in their starts keeps step with the choice."""
    whole_rows = runs // GROUPS
    count = min(whole_rows, _SAMPLED_IN_GROUP)
    rows = (scattered(GROUPS) * whole_rows).astype(int) + (np.arange(count) * whole_rows // count)[:, None]
    return (GROUPS * (rows % whole_rows) + np.arange(GROUPS)).ravel().astype(np.int32)


def empty_pool(
    runs: int, slices: int, holding: tuple[int, ...], move_columns: int, thresholds: jax.Array, fitted: bool
) -> Pool:
    """`holding` is the shape of the tracked runs' table."""
    series, cells = holding[2:]
    sampled, changes = sampled_runs(runs), (GROUPS, 2, FIRST_THRESHOLD + len(thresholds), series)
    return Pool(
        runs=jnp.int32(runs),
        sampled=jnp.asarray(sampled),
        sample=jnp.full((slices, len(sampled), series), jnp.inf, float),
        thresholds=thresholds,
        centre=jnp.zeros(series),
        changes=jnp.zeros((slices, *changes)),
        early_changes=jnp.zeros((BINS, *changes)),
        holding=jnp.zeros(holding),
        moves=Sum.zeros((series, cells, move_columns)) if move_columns else None,
        run_sums=jnp.zeros((2, RUN_STRETCHES, runs, series)),
        run_width=jnp.full((), FINEST, float),
        early_counts=jnp.zeros((len(MOMENTS), series, cells), jnp.int32),
        early_edges=jnp.full((len(MOMENTS), series, cells - 1), jnp.inf, float) if fitted else None,
    )


def by_group(each: Float[Array, "runs *rest"]) -> Float[Array, "groups *rest"]:
    """The sum over each group's runs."""
    padded = namespace(each).pad(each, [(0, -len(each) % GROUPS)] + [(0, 0)] * (each.ndim - 1))
    return padded.reshape(-1, GROUPS, *each.shape[1:]).sum(axis=0)
