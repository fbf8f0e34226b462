"""Cycles of a regenerative process, and how to get them from a simulator."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, runtime_checkable

import jax
import numpy as np

from .._backend.arrays import Scalar
from .._engine.stepping import root_key, take_steps
from .._types import PyTree
from ..errors import BudgetError, InputError, check_count
from ..processes import Process
from ..processes.base import same_state
from ..processes.checks import INVALID, starting_states

_STEPS = 2**14


@dataclass(frozen=True, eq=False, slots=True)
class Cycle:
    """One cycle of a regenerative process: its path from one fresh start to the next.

    Attributes:
        values: The values that it takes, in order.
        durations: How long each lasts. Without them time is discrete, and each lasts one step.
        slope: The rate at which a value changes while it lasts.
        state_at: If the values are not the whole state, `state_at(i, elapsed)` gives the state `elapsed` into value i.
    """

    values: Sequence[PyTree] | np.ndarray
    durations: Sequence[float] | np.ndarray | None = None
    slope: float = 0.0
    state_at: Callable[[int, float], PyTree] | None = None

    @property
    def length(self) -> float:
        """How long the cycle lasts."""
        return float(len(self.values) if self.durations is None else np.add.reduce(self.durations))

    def _locate(self, offset: float) -> tuple[int, float]:
        if self.durations is None:
            return min(int(offset), len(self.values) - 1), 0.0
        ends = np.cumsum(self.durations)
        index = min(int(ends.searchsorted(offset, "right")), len(ends) - 1)
        return index, offset - (ends[index] - self.durations[index])

    def value(self, offset: float) -> PyTree:
        """Read the path at a time.

        Args:
            offset: The time since the cycle began.

        Returns:
            The recorded value then.
        """
        index, elapsed = self._locate(offset)
        return self.values[index] + self.slope * elapsed if self.slope else self.values[index]

    def state(self, offset: float) -> PyTree:
        """Read the whole state at a time.

        Args:
            offset: The time since the cycle began.

        Returns:
            The state then.
        """
        return self.value(offset) if self.state_at is None else self.state_at(*self._locate(offset))

    def area(self, until: float = np.inf) -> float:
        """Integrate the values over time.

        Args:
            until: Where to stop; by default at the end of the cycle.

        Returns:
            The integral.
        """
        durations = np.ones(len(self.values)) if self.durations is None else np.asarray(self.durations)
        if until < np.inf:
            durations = np.clip(until - (np.cumsum(durations) - durations), 0, durations)
        return float(durations @ (np.asarray(self.values, float) + self.slope * durations / 2))


@runtime_checkable
class Regenerative(Protocol):
    """Whatever can simulate cycles. A plain function `cycle(rng)` that returns one `Cycle` serves as well."""

    def cycles(self, rng: np.random.Generator) -> Iterator[Cycle]:
        """Simulate cycles.

        Args:
            rng: The source of random numbers.

        Returns:
            An endless series of cycles of the same law, whose lengths are independent.
        """


CycleSource = Regenerative | Callable[[np.random.Generator], Cycle]


def cycle_stream(source: CycleSource, rng: np.random.Generator) -> Iterator[Cycle]:
    if isinstance(source, Regenerative):
        return source.cycles(rng)
    if not callable(source):
        raise InputError("source must have a cycles(rng) method or be a function cycle(rng); see also returns_to")
    return iter(lambda: source(rng), None)


def next_cycle(stream: Iterator[Cycle]) -> tuple[Cycle, float]:
    """A checked cycle and its length."""
    cycle = next(stream, None)
    if not isinstance(cycle, Cycle):
        raise InputError(f"the source must keep giving Cycle objects, but gave {type(cycle).__name__}")
    length = cycle.length
    if not 0 < length < np.inf or (cycle.durations is not None and len(cycle.durations) != len(cycle.values)):
        raise InputError(f"a cycle needs a duration for each value and a positive, finite length, not {length}")
    return cycle, length


@partial(jax.jit, static_argnames="renews")
def _walk(
    process: Process,
    renews: Callable[[PyTree, PyTree, PyTree], jax.Array],
    seed: Scalar,
    number: Scalar,
    state: PyTree,
    reference: PyTree,
) -> PyTree:
    def record(process: Process, state: PyTree, following: PyTree) -> PyTree:
        return state, process.observe(state), renews(state, following, reference)

    state, (states, values, ends), holding = take_steps(process, root_key(seed), number, state, record, size=_STEPS)
    return state, (states, values, holding, ends)


def split_path(
    process: Process,
    state: PyTree,
    renews: Callable[[PyTree, PyTree, PyTree], PyTree],
    rng: np.random.Generator,
    *,
    delayed: bool = False,
    aged: Callable[[PyTree, float], PyTree] = lambda state, elapsed: state,
    max_steps: int = 10_000_000,
) -> Iterator[Cycle]:
    """Cut one long compiled path wherever `renews(state, following, first_state)`.

    If `delayed`, the part before the first renewal is no cycle. `aged` moves a state on between events.
    """
    seed, reference, rest, number = np.uint32(rng.integers(2**32)), state, None, 0
    while True:
        state, steps = _walk(process, renews, seed, number, state, reference)
        steps, number = jax.device_get(steps), number + 1
        if not (steps[2] >= 0).all():
            raise InputError(f"the process produced {INVALID}, or outgrew its state")
        steps = steps if rest is None else jax.tree.map(lambda *parts: np.concatenate(parts), rest, steps)
        states, values, holding, ends = steps
        holding = holding.astype(np.float64) if process.interval is None else np.full(len(values), process.interval)

        def state_at(first: int, index: int, elapsed: float, states: PyTree = states) -> PyTree:
            return aged(jax.tree.map(lambda leaf: leaf[first + index].copy(), states), elapsed)

        first = 0
        for end in (np.flatnonzero(ends) + 1).tolist():
            if not delayed:
                durations = None if process.interval == 1 else holding[first:end]
                yield Cycle(values[first:end], durations, state_at=partial(state_at, first))
            first, delayed = end, False
        rest = jax.tree.map(lambda leaf, first=first: leaf[first:], steps)
        if len(values) - first > max_steps:
            raise BudgetError(f"a cycle took more than {max_steps:,} steps: the process may never regenerate")


def _is_back(state: PyTree, following: PyTree, reference: PyTree) -> jax.Array:
    return same_state(following, reference)


@dataclass(frozen=True)
class _Returns:
    process: Process
    state: PyTree
    max_steps: int

    def cycles(self, rng: np.random.Generator) -> Iterator[Cycle]:
        return split_path(self.process, self.state, _is_back, rng, max_steps=self.max_steps)


def returns_to(process: Process, state: PyTree = 0, *, max_steps: int = 1_000_000) -> Regenerative:
    """Cut a Markov process into cycles at its visits to one state.

    Args:
        process: The process.
        state: A state that it keeps returning to.
        max_steps: The budget of each cycle.

    Returns:
        A source of cycles, for the exact samplers.
    """
    states, _ = starting_states(process, state, 1, False)
    return _Returns(process, jax.tree.map(lambda leaf: leaf[0], states), check_count("max_steps", max_steps))
