"""Successors of a finite chain on demand, counted against a budget."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable

import jax
import numpy as np

from .._backend.arrays import Scalar
from .._types import PyTree
from ..errors import BudgetError, InputError

_BATCH = 4096
NOT_TRACEABLE = "step cannot be traced by JAX; for a plain Python step(rng, state), pass jit=False"


def spent(limit: int) -> BudgetError:
    return BudgetError(f"a draw needed more than {limit:,} steps: the chain may be reducible; if not, raise max_steps")


def not_a_state(value: object, states: int) -> InputError:
    return InputError(f"the chain moved to {value}, which is not a state from 0 to {states - 1}")


class Oracle:
    """Calling it gives an independent successor of a state."""

    def __init__(self, successor: Callable[[int], Scalar], states: int, limit: int) -> None:
        self.successor, self.states, self.limit, self.steps = successor, states, limit, 0

    def __call__(self, state: int) -> int:
        self.steps += 1
        if self.steps > self.limit:
            raise spent(self.limit)
        following = self.successor(state)
        if not (0 <= following < self.states and following % 1 == 0):
            raise not_a_state(following, self.states)
        return int(following)


def simulator(step: Callable[[PyTree, PyTree], PyTree], rng: np.random.Generator, jit: bool) -> Callable[[int], Scalar]:
    """A JAX step is called for a batch of successors at a time."""
    if not jit:
        return lambda state: step(rng, state)
    batch = jax.jit(lambda key, state: jax.vmap(step, (0, None))(jax.random.split(key, _BATCH), state))
    stock: defaultdict[int, list[int]] = defaultdict(list)
    root = jax.random.key(rng.integers(2**31))
    batches = iter(range(2**31))

    def successor(state: int) -> int:
        if not stock[state]:
            try:
                stock[state] = batch(jax.random.fold_in(root, next(batches)), state).tolist()
            except (TypeError, AttributeError) as error:
                raise InputError(f"{NOT_TRACEABLE} ({type(error).__name__})") from error
        return stock[state].pop()

    return successor


class PathReader:
    """Successors read from one path: the moves out of each state are independent, whenever they happen."""

    def __init__(self, path: Iterable[Scalar], states: int, limit: int) -> None:
        self.path, self.states, self.limit = iter(path), states, limit
        self.unused: defaultdict[int, deque[int]] = defaultdict(deque)
        self.time, self.state = -1, -1
        self.advance()

    def advance(self) -> None:
        following = next(self.path, None)
        if following is None:
            raise BudgetError(f"the path ended after {self.time + 1:,} values, before stationarity was detected")
        if self.time >= self.limit:
            raise spent(self.limit)
        if not (0 <= following < self.states and following % 1 == 0):
            raise not_a_state(following, self.states)
        self.unused[self.state].append(int(following))
        self.time, self.state = self.time + 1, int(following)

    def __call__(self, state: int) -> int:
        while not self.unused[state]:
            self.advance()
        return self.unused[state].popleft()
