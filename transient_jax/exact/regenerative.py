"""Algorithms D, E and F: stationary draws from the cycles of a regenerative process.

A stationary process is found part-way through a cycle that was chosen with odds in proportion to its
length. Each sampler takes a `source` of cycles, returns a stack of states that `simulate` accepts as
starts, and with `return_cost` also the simulated time that each took.
"""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any, NamedTuple

import jax
import numpy as np

from ..errors import BudgetError, InputError, check_count, check_number, check_seed
from .cycles import Cycle, cycle_stream, next_cycle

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


def by_age(source: Any, age: Any, rng: np.random.Generator) -> Iterator[Chooser]:
    if age is None and not hasattr(source, "stationary_ages"):
        raise InputError("this source does not know its stationary age; pass age(rng), or use a bound on the cycles")
    for drawn in source.stationary_ages(rng) if age is None else iter(lambda: age(rng), None):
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


def stacked(states: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.array(leaves), *states)


def _sample(source: Any, choosers: Any, size: int, seed: int, max_cycles: int, return_cost: bool) -> Any:
    rng, max_cycles = np.random.default_rng(check_seed(seed)), check_count("max_cycles", max_cycles)
    stream, choices = cycle_stream(source, rng), choosers(rng)
    states, costs = [], []
    for _ in range(check_count("size", size)):
        chosen = pick(stream, next(choices), max_cycles)
        states.append(chosen.cycle.state(chosen.offset))
        costs.append(chosen.time)
    return (stacked(states), np.array(costs)) if return_cost else stacked(states)


def sample_bounded(
    source: Any,
    bound: float,
    size: int = 1000,
    *,
    seed: int = 0,
    max_cycles: int = 1_000_000,
    return_cost: bool = False,
) -> Any:
    """Algorithm D, exact if no cycle is longer than `bound`. A longer one raises `BudgetError`."""
    bound = check_number("bound", bound, 0)
    return _sample(source, lambda rng: repeat(by_length(rng, bound, True)), size, seed, max_cycles, return_cost)


def sample_by_age(
    source: Any,
    size: int = 1000,
    *,
    age: Callable[[np.random.Generator], float] | None = None,
    seed: int = 0,
    max_cycles: int = 100_000_000,
    return_cost: bool = False,
) -> Any:
    """Algorithm E, exact given draws of the stationary age: from `age(rng)`, or the source's own.

    The age has density P(length > x) / mean length. It is drawn once, and the first cycle that outlasts
    it is used. For unbounded cycles the number of cycles that this takes has an infinite mean.
    """
    return _sample(source, lambda rng: by_age(source, age, rng), size, seed, max_cycles, return_cost)


def sample_truncated(
    source: Any,
    size: int = 1000,
    *,
    moment: float,
    order: float = 2,
    least_mean: float,
    epsilon: float = 0.01,
    seed: int = 0,
    max_cycles: int = 10_000_000,
    return_cost: bool = False,
) -> Any:
    """Algorithm F: within `epsilon` of π in total variation, by leaving out the longest cycles.

    It needs E[length ** order] ≤ `moment` for an order above 1, and a mean length of at least
    `least_mean` (1 always serves in discrete time).
    """
    ratio = check_number("moment", moment, 0) / check_number("least_mean", least_mean, 0)
    bound = (ratio / check_number("epsilon", epsilon, 0, 1)) ** (1 / (check_number("order", order, 1) - 1))
    return _sample(source, lambda rng: repeat(by_length(rng, bound, False)), size, seed, max_cycles, return_cost)
