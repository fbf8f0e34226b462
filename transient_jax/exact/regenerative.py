"""Algorithms D, E and F: stationary draws from the cycles of a regenerative process.

A stationary process is found part-way through a cycle that was chosen with odds in proportion to its
length. Each sampler takes a `source` of cycles, returns a stack of states that `simulate` accepts as
starts, and with `return_cost` also the simulated time that each took.
"""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import NamedTuple

import jax
import numpy as np

from .._types import PyTree
from ..errors import BudgetError, InputError, check_count, check_number, check_seed
from .cycles import Cycle, CycleSource, cycle_stream, next_cycle

Chooser = Callable[[float], float | None]  # from a cycle's length to an offset in it, or None to pass it over


class Pick(NamedTuple):
    cycle: Cycle
    offset: float
    time: float  # of all the cycles that were used, this one included


def by_length(rng: np.random.Generator, bound: float, strict: bool) -> Chooser:
    def choose(length: float) -> float | None:
        if length > bound * (1 + 1e-9):
            if strict:
                raise BudgetError(f"a cycle of length {length:.6g} is longer than the stated bound of {bound:.6g}")
            return None
        # Given that it falls inside, the uniform is also uniform over the cycle.
        offset = rng.random() * bound
        return offset if offset < length else None

    return choose


def by_age(
    source: CycleSource, age: Callable[[np.random.Generator], float] | None, rng: np.random.Generator
) -> Iterator[Chooser]:
    if age is not None:
        ages = iter(lambda: age(rng), None)
    elif hasattr(source, "stationary_ages"):
        ages = source.stationary_ages(rng)
    else:
        raise InputError("this source does not know its stationary age; pass age(rng), or use a bound on the cycles")
    for drawn in ages:
        offset = check_number("the age", drawn, 0, closed=True)
        yield lambda length, offset=offset: offset if offset < length else None  # type: ignore[misc]


def pick(stream: Iterator[Cycle], choose: Chooser, max_cycles: int) -> Pick:
    time = 0.0
    for _ in range(max_cycles):
        cycle, length = next_cycle(stream)
        time += length
        if (offset := choose(length)) is not None:
            return Pick(cycle, offset, time)
    raise BudgetError(
        f"a draw needed more than {max_cycles:,} cycles; raise max_cycles (dropping it would bias the rest)"
    )


def stacked(states: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.array(leaves), *states)


def _sample(
    source: CycleSource,
    choosers: Callable[[np.random.Generator], Iterator[Chooser]],
    size: int,
    seed: int,
    max_cycles: int,
    return_cost: bool,
) -> PyTree:
    rng, max_cycles = np.random.default_rng(check_seed(seed)), check_count("max_cycles", max_cycles)
    stream, choices = cycle_stream(source, rng), choosers(rng)
    states, costs = [], []
    for _ in range(check_count("size", size)):
        chosen = pick(stream, next(choices), max_cycles)
        states.append(chosen.cycle.state(chosen.offset))
        costs.append(chosen.time)
    return (stacked(states), np.array(costs)) if return_cost else stacked(states)


def sample_bounded(
    source: CycleSource,
    bound: float,
    size: int = 1000,
    *,
    seed: int = 0,
    max_cycles: int = 1_000_000,
    return_cost: bool = False,
) -> PyTree:
    """Algorithm D: exact draws from the steady state of a process whose cycles have a known greatest length.

    Args:
        source: What gives the cycles: a function `cycle(rng)` that returns a `Cycle`, an object with `cycles(rng)`, or
            `returns_to(process, state)`.
        bound: That length.
        size: How many draws.
        seed: The same seed gives the same draws.
        max_cycles: The budget of each draw, in cycles.
        return_cost: Also return the simulated time that each draw took.

    Returns:
        A stack of states, which `simulate` accepts as starts; with `return_cost`, that and the costs.

    Raises:
        BudgetError: If a cycle is longer than `bound`, or a draw exceeds its budget.
    """
    bound = check_number("bound", bound, 0)
    return _sample(source, lambda rng: repeat(by_length(rng, bound, True)), size, seed, max_cycles, return_cost)


def sample_by_age(
    source: CycleSource,
    size: int = 1000,
    *,
    age: Callable[[np.random.Generator], float] | None = None,
    seed: int = 0,
    max_cycles: int = 100_000_000,
    return_cost: bool = False,
) -> PyTree:
    """Algorithm E: exact draws from the steady state, given draws of how long ago the present cycle began.

    That age is drawn once, and the first cycle that outlasts it is used. For unbounded cycles the number of cycles that
    this takes has an infinite mean.

    Args:
        source: What gives the cycles: a function `cycle(rng)` that returns a `Cycle`, an object with `cycles(rng)`, or
            `returns_to(process, state)`.
        size: How many draws.
        age: `age(rng)` draws the stationary age, whose density is P(length > x) / mean length. By default the source's
            own `stationary_ages` are used.
        seed: The same seed gives the same draws.
        max_cycles: The budget of each draw, in cycles.
        return_cost: Also return the simulated time that each draw took.

    Returns:
        A stack of states, which `simulate` accepts as starts; with `return_cost`, that and the costs.
    """
    return _sample(source, lambda rng: by_age(source, age, rng), size, seed, max_cycles, return_cost)


def sample_truncated(
    source: CycleSource,
    size: int = 1000,
    *,
    moment: float,
    order: float = 2,
    least_mean: float,
    epsilon: float = 0.01,
    seed: int = 0,
    max_cycles: int = 10_000_000,
    return_cost: bool = False,
) -> PyTree:
    """Algorithm F: draws that are close to the steady state, by leaving out the longest cycles.

    Args:
        source: What gives the cycles: a function `cycle(rng)` that returns a `Cycle`, an object with `cycles(rng)`, or
            `returns_to(process, state)`.
        size: How many draws.
        moment: An upper bound on E[length ** order].
        order: The power in that bound; above 1.
        least_mean: A lower bound on the mean length. In discrete time 1 always serves.
        epsilon: The greatest distance from the steady state, in total variation.
        seed: The same seed gives the same draws.
        max_cycles: The budget of each draw, in cycles.
        return_cost: Also return the simulated time that each draw took.

    Returns:
        A stack of states, which `simulate` accepts as starts; with `return_cost`, that and the costs.
    """
    ratio = check_number("moment", moment, 0) / check_number("least_mean", least_mean, 0)
    bound = (ratio / check_number("epsilon", epsilon, 0, 1)) ** (1 / (check_number("order", order, 1) - 1))
    return _sample(source, lambda rng: repeat(by_length(rng, bound, False)), size, seed, max_cycles, return_cost)
