"""Simulating the occupancy alone, in memory that does not grow with the horizon."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from .._backend.arrays import Array, is_traced
from .._backend.control import entry
from .._backend.sum import Sum
from .._types import PyTree
from ..errors import InputError, check_count, check_seed, warn
from ..processes.base import Process, float_array
from ..processes.checks import INVALID, MAX_EVENTS, internal_horizon, recorded, split_horizon, starting_states
from ..processes.streaming import Occupancy
from ..trace import MAX_STATES
from ..trace.cell_index import cells_of
from .chunks import CPU_CHUNK, Spread, may_use_threads
from .devices import DeviceChoice, find_devices
from .stepping import Stays, replication_key, run_to_horizon


def check_cells(
    process: Process, states: int | None, edges: ArrayLike | None, state: PyTree
) -> tuple[int, Array | None]:
    """The number of cells, and their edges if they are intervals."""
    observed = recorded(jax.vmap(process.observe), entry(state, np.arange(1)))
    if "" not in observed:
        raise InputError(f"this takes one quantity, and the process records {', '.join(observed)}; observe only one")
    if edges is not None:
        if states is not None:
            raise InputError("give either states or edges, not both")
        edges = float_array("edges", edges)
        if edges.ndim != 1 or not len(edges) or (not is_traced(edges) and (np.diff(edges) <= 0).any()):
            raise InputError("edges must be a flat, increasing array")
        return len(edges) + 1, edges
    if jnp.issubdtype(observed[""].dtype, jnp.floating):
        raise InputError("this process has real values, so give edges for its cells in place of states")
    states = getattr(process, "states", None) if states is None else states
    if states is None:
        raise InputError("say how many states to record, as in states=128")
    return check_count("states", states, 1, MAX_STATES), None


def occupancy_kernel(size: int, shared: PyTree, runs: tuple[jax.Array, PyTree]) -> tuple[Occupancy, jax.Array]:
    """The occupancy of `size` cells, and whether each run was valid. `runs` are their indices and their starts."""
    process, seed, horizon, max_events, edges = shared

    def update(held: Sum, block: Stays) -> Sum:
        cells = cells_of(block.values, size, edges)
        return held.plus(jnp.zeros(size + 1).at[cells].add(block.holding, mode="promise_in_bounds"))

    def replication(index: jax.Array, state: PyTree) -> tuple[Occupancy, jax.Array]:
        held, progress = run_to_horizon(
            process, replication_key(seed, index), state, horizon, max_events, update, Sum.zeros(size + 1)
        )
        shares = held.value / held.value.sum()
        return Occupancy(shares[:size], shares[size], progress.events, progress.finished), progress.valid

    return jax.vmap(replication)(*runs)


def report_limits(valid: np.ndarray, finished: np.ndarray, outside: np.ndarray) -> None:
    """Raise for a broken process, and warn of runs that met a limit."""
    if not valid.all():
        raise InputError(f"replication {valid.argmin()} produced {INVALID}")
    for hit, text in (
        (~finished, "used up max_events before the horizon; see `finished`"),
        (outside > 0, "went outside the recorded states; see `outside`, or raise `states`"),
    ):
        if hit.any():
            warn(f"{hit.sum():,} of {hit.size:,} replications {text}")


def simulate_occupancy(
    process: Process,
    start: PyTree = 0,
    *,
    horizon: float,
    replications: int | None = None,
    states: int | None = None,
    edges: ArrayLike | None = None,
    seed: int = 0,
    max_events: int = MAX_EVENTS,
    stacked: bool | None = None,
    device: DeviceChoice = None,
) -> Occupancy:
    """Find the share of time that the runs of `simulate` spend in each cell, without storing a path.

    Time outside the states, and runs that spend `max_events`, are marked in the result, with a `ModelWarning`. This
    works under `jit` and `vmap`, over the start, the horizon, the seed and the process's parameters. There it cannot
    warn or raise, so read `outside` and `finished`.

    Args:
        process: What to simulate.
        start: One state, or a stack with one for each replication.
        horizon: The length of each run.
        replications: How many runs; by default one for each start.
        states: The cells are the integers below this; by default all the states of a finite chain.
        edges: For real values, the edges of the cells, in place of `states`.
        seed: A replication's path depends on this and its index alone.
        max_events: The budget of each run.
        stacked: As in `simulate`.
        device: As in `simulate`.

    Returns:
        An `Occupancy`.
    """
    state, count = starting_states(process, start, replications, stacked)
    size, edges = check_cells(process, states, edges, state)
    word = seed if is_traced(seed) else np.uint32(check_seed(seed))
    limits = (
        split_horizon(internal_horizon(process, horizon)),
        np.int32(check_count("max_events", max_events, 1, MAX_EVENTS)),
    )
    shared = (process, word, *limits, edges)
    # Under `jit` even a constant is traced, whether or not any argument is.
    if is_traced(shared, state, jnp.negative(0)):
        return occupancy_kernel(size, shared, (jnp.arange(count), state))[0]

    def runs(indices: np.ndarray) -> tuple[np.ndarray, PyTree]:
        return indices, entry(state, indices)

    device = find_devices(device, count)[0]
    spread = Spread(occupancy_kernel, size, shared, [device], threads=False)
    chunk = spread.default_chunk(lambda many: runs(np.zeros(many, int)), count, 1, CPU_CHUNK)
    spread = spread._replace(threads=chunk < count and may_use_threads(process, state, device))
    parts = [found for _, found in spread.run(np.arange(count), chunk, runs)]
    occupancy, valid = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    report_limits(valid, occupancy.finished, occupancy.outside)
    return occupancy
