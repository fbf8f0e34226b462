"""Simulating whole paths."""

from collections.abc import Callable
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from .._backend.arrays import Scalar, is_traced
from .._backend.control import entry
from .._types import PyTree, Seed
from ..errors import BudgetError, InputError, check_count, check_seed
from ..processes.base import Process
from ..processes.checks import INVALID, MAX_EVENTS, Stack, internal_horizon, recorded, seed_from, starting_states
from ..trace import Trace
from .chunks import chunk_indices, chunk_size, map_chunks, may_use_threads
from .devices import DeviceChoice, find_devices
from .stepping import STEPS, nothing, replication_key, take_steps

_BLOCKS = 4  # for each call of the compiled code
_MOST_VALUES = 500_000_000
_NOT_TRACEABLE = (
    "simulate gives its paths to the host, so it does not work under jit or vmap; use replications= for many runs, "
    "tj.sweep for many settings, or simulate_occupancy, which does"
)


@jax.jit
def advance_paths(process: Process, seed: Scalar, indices: jax.Array, first_block: Scalar, states: PyTree) -> PyTree:
    """The next few blocks of each replication."""

    def replication(index: jax.Array, state: PyTree) -> PyTree:
        def block(state: PyTree, number: jax.Array) -> PyTree:
            state, values, holding = take_steps(process, replication_key(seed, index), number, state)
            return state, (values, holding.astype(float) if process.interval is None else None)

        state, steps = jax.lax.scan(block, state, first_block + jnp.arange(_BLOCKS))
        return state, jax.tree.map(jnp.ravel, steps)

    return jax.vmap(replication)(indices, states)


@jax.jit
def _states_after(process: Process, seed: Scalar, states: PyTree, steps: jax.Array) -> PyTree:
    def replication(index: jax.Array, state: PyTree, count: jax.Array) -> PyTree:
        def block(number: jax.Array, state: PyTree) -> PyTree:
            return take_steps(process, replication_key(seed, index), number, state, nothing, count - STEPS * number)[0]

        return jax.lax.fori_loop(0, steps.max() // STEPS + 1, block, state)

    return jax.vmap(replication)(jnp.arange(len(steps)), states, steps)


class _Chunk:
    """Some replications, and the steps that they have taken so far."""

    def __init__(self, indices: np.ndarray, states: PyTree) -> None:
        self.indices, self.states = indices, states
        self.values: list[list[np.ndarray]] = []  # for each call of the compiled code, those of each quantity
        self.holding: list[np.ndarray] = []
        self.clock = np.zeros(len(indices))


class Paths:
    """Replications that can be extended. Going on gives the same path as one longer simulation."""

    def __init__(
        self,
        process: Process,
        start: PyTree,
        replications: int | None,
        seed: Seed,
        stacked: bool | None,
        device: DeviceChoice,
    ) -> None:
        states, self.replications = starting_states(process, start, replications, stacked)
        self.starts, self.steps = states, np.zeros(self.replications, np.int32)
        self.process, self.seed = process, seed_from(start, check_seed(seed))
        self.names = list(recorded(jax.vmap(process.observe), entry(states, np.arange(1))))
        self.device = find_devices(device, self.replications)[0]

        def lower(size: int) -> jax.stages.Lowered:
            first = np.zeros(size, int)
            return advance_paths.lower(process, self.seed, first, np.int32(0), entry(states, first))

        chunks = chunk_indices(self.replications, chunk_size(lower, self.replications, self.device))
        self.threads = len(chunks) > 1 and may_use_threads(process, states, self.device)
        self.chunks = [_Chunk(indices, entry(states, indices)) for indices in chunks]

    def until(self, horizon: float, max_events: int) -> Trace | dict[str, Trace]:
        end, interval = internal_horizon(self.process, horizon), self.process.interval
        limit = min(max_events, _MOST_VALUES // (self.replications * len(self.names)))
        if interval is not None and end > limit:
            raise self._over_budget(limit, max_events)
        extend = partial(self._extend, end, limit, max_events)
        parts = list(map_chunks(extend, self.chunks, self.device, self.threads))
        runs, times = ([run for part in parts for run in part[column]][: self.replications] for column in (0, 1))

        self.steps[:] = [len(run[0]) - (interval is None) for run in runs]

        def trace(values: list[np.ndarray], name: str | None) -> Trace:
            if interval is None:
                return Trace(values, times, horizon=end, name=name)
            if interval == 1:
                return Trace(values, name=name)
            return Trace(values, interval * np.arange(end), horizon=interval * end, name=name)

        traces = {name: trace([run[index] for run in runs], name or None) for index, name in enumerate(self.names)}
        return traces.get("") or traces

    def last_states(self) -> Callable[[], PyTree]:
        """The runs overshoot their horizon, so the states there are found by running them again, and only on call."""
        arguments = self.process, self.seed, self.starts, self.steps
        return lambda: jax.tree.map(partial(Stack.of, seed=arguments[1]), _states_after(*arguments))

    def _extend(
        self, end: float, limit: int, max_events: int, chunk: _Chunk
    ) -> tuple[list[list[np.ndarray]], list[np.ndarray]]:
        """For each run, the values of each quantity; and in continuous time, its stamps."""
        # A clock that is NaN counts as done, and is reported below.
        while (chunk.clock < end).any() and len(chunk.values) * _BLOCKS * STEPS < limit:
            chunk.states, (values, holding) = advance_paths(
                self.process, self.seed, chunk.indices, np.int32(len(chunk.values) * _BLOCKS), chunk.states
            )
            chunk.values.append([np.asarray(leaf) for leaf in jax.tree.leaves(values)])
            if holding is None:
                chunk.clock += _BLOCKS * STEPS
            else:
                # Clocks are summed here, in double precision.
                chunk.holding.append(np.where(np.asarray(holding) >= 0, holding, np.nan))
                chunk.clock += chunk.holding[-1].sum(axis=1, dtype=np.float64)
        paths = [np.concatenate(pieces, axis=1) for pieces in zip(*chunk.values, strict=True)]
        counts, valid, stamps = np.full(len(chunk.indices), int(min(end, limit))), np.ones(len(chunk.indices), bool), []
        if chunk.holding:
            ends = np.cumsum(np.concatenate(chunk.holding, axis=1), axis=1, dtype=np.float64)
            counts = (ends < end).sum(axis=1) + 1
            if counts.max() > min(limit, ends.shape[1]):
                raise self._over_budget(limit, max_events)
            valid = ~np.isnan(ends[np.arange(len(ends)), counts - 1])
            stamps = [np.append(0, clock[: count - 1]) for clock, count in zip(ends, counts, strict=True)]
        runs = [[path[run, :count] for path in paths] for run, count in enumerate(counts)]
        self._check_valid(valid & [all(np.isfinite(own).all() for own in run) for run in runs], chunk)
        return runs, stamps

    def _check_valid(self, valid: np.ndarray, chunk: _Chunk) -> None:
        if not valid.all():
            raise InputError(f"replication {chunk.indices[valid.argmin()]} produced {INVALID}")

    def _over_budget(self, limit: int, max_events: int) -> BudgetError:
        cause = "raise max_events" if limit == max_events else f"a trace holds at most {_MOST_VALUES:,} values"
        return BudgetError(f"a run needs more than {limit:,} events; {cause}, or use simulate_occupancy")


def simulate(
    process: Process,
    start: PyTree = 0,
    *,
    horizon: float,
    replications: int | None = None,
    seed: Seed = 0,
    max_events: int = 20_000_000,
    stacked: bool | None = None,
    device: DeviceChoice = None,
) -> Trace:
    """Simulate paths of a process.

    Args:
        process: One of `transient_jax.processes`, or your own.
        start: One state, or a stack with one for each replication, such as exact stationary draws.
        horizon: The length of each run: a time or, for a chain in discrete time, a number of values.
        replications: How many runs; by default one for each start.
        seed: A replication's path depends on this and its index alone.
        max_events: The budget of each run.
        stacked: Whether `start` is a stack. By default it is if observing it gives several numbers. If the
            shapes allow both readings, you must say.
        device: "cpu", "gpu" or a JAX device. By default it is the one that `jax.default_device` names, or else the
            CPU for fewer than 256 runs and JAX's default for more.

    Returns:
        A `Trace` with a run for each replication, ready for `analyze`. If the process records several
        quantities, a dict of them.

    Raises:
        BudgetError: If a run needs more than `max_events` events.

    >>> from transient_jax.processes import MM1
    >>> simulate(MM1(0.5, 1.0), start=0, horizon=100.0, replications=3).horizon
    (100.0, 100.0, 100.0)
    """
    if is_traced(process, start, horizon, seed):
        raise InputError(_NOT_TRACEABLE)
    max_events = check_count("max_events", max_events, 1, MAX_EVENTS)
    # Typed by its usual outcome, since only the process knows how many quantities it records.
    return cast(Trace, Paths(process, start, replications, seed, stacked, device).until(horizon, max_events))
