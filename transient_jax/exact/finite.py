"""Exact draws from a finite chain that is known only through its step function."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple, overload

import numpy as np

from .._backend.arrays import Scalar
from .._types import PyTree
from ..errors import InputError, check_count, check_seed
from .halving import draw_by_halving, watch_exit
from .oracle import NOT_TRACEABLE, Oracle, PathReader, not_a_state, simulator, spent
from .popping import pop_cycles, popping_kernel

Step = Callable[[PyTree, Scalar], Scalar]  # of a JAX key or a NumPy generator, and a state
_METHODS = ("cycle_popping", "halving", "halving_birth_death")
_CHUNK = 1024


class Detection(NamedTuple):
    time: int
    state: int


@overload
def sample_finite(
    step: Step,
    states: int,
    size: int = ...,
    *,
    seed: int = ...,
    method: str = ...,
    jit: bool = ...,
    max_steps: int = ...,
    return_cost: Literal[False] = ...,
) -> np.ndarray: ...
@overload
def sample_finite(
    step: Step,
    states: int,
    size: int = ...,
    *,
    seed: int = ...,
    method: str = ...,
    jit: bool = ...,
    max_steps: int = ...,
    return_cost: Literal[True],
) -> tuple[np.ndarray, np.ndarray]: ...
def sample_finite(
    step: Step,
    states: int,
    size: int = 1000,
    *,
    seed: int = 0,
    method: str = "cycle_popping",
    jit: bool = True,
    max_steps: int = 1_000_000,
    return_cost: bool = False,
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Independent draws from the stationary law of an irreducible chain, which may be periodic.

    Args:
        step: `step(key, state)` returns a successor, and is traceable by JAX. With `jit=False` it is
            plain Python, and receives a NumPy `Generator` in place of the key.
        states: How many states there are, numbered from 0.
        size: How many draws.
        seed: The same seed gives the same draws.
        method: "cycle_popping" (Propp and Wilson); "halving" (Algorithm C, or A on two states), which is far
            slower; or "halving_birth_death", its shortcut in Example 7.1 for chains that move one step.
        jit: See `step`.
        max_steps: The budget of each draw.
        return_cost: Also return the number of steps that each draw took.

    Returns:
        The draws or, with `return_cost`, the draws and their costs.

    Raises:
        BudgetError: If a draw exceeds its budget. Dropping that draw would bias the rest.

    >>> import jax
    >>> draws = sample_finite(lambda key, state: (state + jax.random.bernoulli(key)) % 3, states=3, size=200)
    >>> sorted(set(draws.tolist()))
    [0, 1, 2]
    """
    states, size, seed = check_count("states", states), check_count("size", size), check_seed(seed)
    limit = check_count("max_steps", max_steps, 1, 2**31 - 2)
    if method not in _METHODS:
        raise InputError(f"method must be one of {', '.join(_METHODS)}, not {method!r}")
    if jit and method == "cycle_popping":
        draws, costs = _vectorised(step, states, size, seed, limit)
    else:
        rng = np.random.default_rng(seed)
        successor, (draws, costs) = simulator(step, rng, jit), np.zeros((2, size), int)
        for index in range(size):
            oracle = Oracle(successor, states, limit)
            if method == "cycle_popping":
                draws[index] = pop_cycles(oracle, rng, states)
            else:
                draws[index] = draw_by_halving(oracle, rng, range(states), method == "halving_birth_death")
            costs[index] = oracle.steps
    return (draws, costs) if return_cost else draws


def _vectorised(step: Step, states: int, size: int, seed: int, limit: int) -> tuple[np.ndarray, np.ndarray]:
    # The first draw runs alone, so that a reducible chain spends one budget and not a chunk's worth.
    chunks = [np.arange(1), *(first + np.arange(_CHUNK) for first in range(1, size, _CHUNK))]
    draws, costs = [], []
    for indices in chunks:
        try:
            walk = popping_kernel(step, states, np.uint32(seed), indices, np.int32(limit))
        except (TypeError, AttributeError) as error:
            raise InputError(f"{NOT_TRACEABLE} ({type(error).__name__})") from error
        last, root, steps = (np.asarray(field)[indices < size] for field in (walk.state, walk.root, walk.steps))
        if (outside := (last < 0) | (last >= states)).any():
            raise not_a_state(last[outside][0], states)
        if steps.max() > limit:
            raise spent(limit)
        draws.append(root)
        costs.append(steps)
    return np.concatenate(draws).astype(int), np.concatenate(costs).astype(int)


def sample_exit(
    step: Step,
    states: int,
    start: int,
    watched: Iterable[int],
    size: int = 1000,
    *,
    seed: int = 0,
    jit: bool = True,
    max_steps: int = 1_000_000,
) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm B: watching only some states, draw where the chain goes next, and after how long.

    Args:
        step: As in `sample_finite`.
        states: How many states there are, numbered from 0.
        start: The state to leave.
        watched: The states that count as having left it.
        size: How many draws.
        seed: The same seed gives the same draws.
        jit: As in `sample_finite`.
        max_steps: The budget of each draw, in steps.

    Returns:
        The states that were reached, and the times. A time adds a unit exponential for each visit to `start`.
    """
    states, rng = check_count("states", states), np.random.default_rng(check_seed(seed))
    start, successor = check_count("start", start, 0, states - 1), simulator(step, rng, jit)
    others = {check_count("a watched state", state, 0, states - 1) for state in watched} - {start}
    if not others:
        raise InputError("watched must hold a state other than the start")
    oracles = (Oracle(successor, states, check_count("max_steps", max_steps)) for _ in range(check_count("size", size)))
    targets, times = zip(*(watch_exit(oracle, rng, start, others) for oracle in oracles), strict=True)
    return np.array(targets), np.array(times)


def detect_stationarity(path: Iterable[int], states: int, *, seed: int = 0, max_steps: int = 10_000_000) -> Detection:
    """Remark 3.1: find a time from which one path of an irreducible chain is exactly stationary.

    The path supplies the moves for one exact draw, and is then followed to that draw.

    Args:
        path: The states of the chain, as an array or a generator.
        states: How many states there are, numbered from 0.
        seed: The same seed gives the same draws.
        max_steps: The most steps of the path to read.

    Returns:
        That `time`, and the `state` then.

    Raises:
        BudgetError: If the path ends first. Keeping only the paths that were long enough would bias the result.
    """
    states, rng = check_count("states", states), np.random.default_rng(check_seed(seed))
    reader = PathReader(path, states, check_count("max_steps", max_steps))
    target = pop_cycles(reader, rng, states)
    reader.advance()
    while reader.state != target:
        reader.advance()
    return Detection(reader.time, target)
