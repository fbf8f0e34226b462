"""Checks that every way of simulating makes before it compiles."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._backend.arrays import Scalar, is_traced
from .._backend.control import entry
from .._backend.sum import Sum
from .._types import PyTree
from ..errors import InputError, check_count, check_number
from ..trace.trees import flatten, is_tree
from .base import Process, like_state

MAX_EVENTS = 2**31 - 1
INVALID = "a value that is not finite, or a negative rate, count or time"


class Stack(np.ndarray):
    """A leaf of the states of several runs, which says so when it is given as a `start`. It is otherwise an array."""

    seed = 0  # of the runs that ended in it

    @classmethod
    def of(cls, leaf: PyTree, seed: Scalar) -> "Stack":
        stack = np.array(leaf).view(cls)
        stack.seed = int(seed)
        return stack

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __array_wrap__(self, array: np.ndarray, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def seed_from(start: PyTree, seed: int) -> np.uint32:
    """Runs that go on from where others ended must not take the same random numbers again."""
    earlier = next((leaf.seed for leaf in jax.tree.leaves(start) if isinstance(leaf, Stack)), None)
    return np.uint32(seed) if earlier is None else np.random.SeedSequence([earlier, seed]).generate_state(1)[0]


def check_process(process: object) -> None:
    if not isinstance(process, Process):
        hint = "; wrap a step function in processes.Kernel" * callable(process)
        raise InputError(f"{process!r} is not a Process{hint}")
    if jax.tree_util.treedef_is_leaf(jax.tree.structure(process)) and jax.tree.leaves(process):
        raise InputError(f"{type(process).__name__} must be a JAX pytree, such as a NamedTuple of its parameters")


def recorded(observe: Callable[[PyTree], PyTree], state: PyTree) -> dict[str, jax.ShapeDtypeStruct]:
    """The shape of each quantity that is observed, by name. A single one has the name ""."""
    observed = jax.eval_shape(observe, state)
    if isinstance(observed, list | tuple) and not is_tree(observed):
        raise InputError("the process must record one number a step, or a dict of them; give it an observe function")
    return flatten(observed)[0]


def _may_be_a_stack(process: Process, state: PyTree, replications: int | None) -> bool:
    """Whether the first entry of every leaf is a state too, as it is if `observe` reduces over all the axes."""
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(state)]
    counts = {shape[:1] for shape in shapes}
    if len(counts) != 1 or max(map(len, shapes)) < 2 or replications not in (None, shapes[0][0]):
        return False

    def one_step(first: PyTree) -> PyTree:
        return process.observe(like_state(first, process.step(first, entry(process.noise(jax.random.key(0), 1), 0))[0]))

    try:
        return not any(leaf.shape for leaf in jax.tree.leaves(jax.eval_shape(one_step, entry(state, 0))))
    except (TypeError, ValueError, IndexError):
        return False


def starting_states(
    process: Process, start: PyTree, replications: int | None, stacked: bool | None
) -> tuple[PyTree, int]:
    """A state for each replication, and their number. A single start is broadcast, not copied."""
    check_process(process)
    if stacked is None and any(isinstance(leaf, Stack) for leaf in jax.tree.leaves(start)):
        stacked, start = True, jax.tree.map(np.asarray, start)
    state = process.initial(start)
    if stacked is None:
        shapes = {leaf.shape for leaf in recorded(process.observe, state).values()}
        if len(shapes) != 1 or len(next(iter(shapes))) > 1:
            raise InputError(
                "the process must record one number a step, or a dict of them; give it an observe function"
            )
        stacked = shapes != {()}
        if not stacked and _may_be_a_stack(process, state, replications):
            raise InputError(
                "start could be one state, or a stack with one for each run along its first axis; say stacked=False or "
                "stacked=True"
            )
    if replications is not None:
        replications = check_count("replications", replications, 1, MAX_EVENTS)
    if not stacked:
        xp, count = jnp if is_traced(state) else np, replications or 1
        return jax.tree.map(lambda leaf: xp.broadcast_to(leaf, (count, *leaf.shape)), state), count
    counts = {leaf.shape[:1] for leaf in jax.tree.leaves(state)}
    if len(counts) != 1 or counts & {(), (0,)}:
        raise InputError("stacked starts need one entry for each replication along the first axis of every leaf")
    (count,) = counts.pop()
    if replications not in (None, count):
        raise InputError(
            f"there are {count} starts for {replications} replications; if that is one state, record one number of it"
        )
    return state, count


def check_step(process: Process, start: PyTree, replications: int | None, stacked: bool | None) -> list[str]:
    """Trace one step, which finds a state that changes its form. Returns the names of what is recorded."""
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf[0]), starting_states(process, start, replications, stacked)[0])
    jax.eval_shape(
        lambda key: like_state(state, process.step(state, entry(process.noise(key, 1), 0))[0]), jax.random.key(0)
    )
    observed = recorded(process.observe, state)
    if any(shape.shape for shape in observed.values()):
        raise InputError("the process must record one number a step, or a dict of them; give it an observe function")
    return list(observed)


def internal_horizon(process: Process, horizon: Scalar) -> Scalar:
    """The horizon as a time or, in discrete time, as a number of steps."""
    if is_traced(horizon):
        return horizon if process.interval is None else jnp.round(horizon / process.interval)
    horizon = check_number("horizon", horizon, 0)
    if process.interval is None:
        return horizon
    steps = round(horizon / process.interval)
    if abs(steps - horizon / process.interval) > 1e-9 * steps:
        raise InputError(f"horizon {horizon:g} is not a whole number of steps of {process.interval:g}")
    return steps


def split_horizon(horizon: Scalar) -> Sum:
    if is_traced(horizon):
        return Sum(jnp.asarray(horizon, float), jnp.zeros(()))
    high = np.float64(np.float32(horizon))
    return Sum(high, np.float64(horizon - high))
