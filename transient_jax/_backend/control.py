"""Loops and branches that are plain Python on NumPy arrays, and JAX's own control flow on JAX arrays."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from .._types import PyTree
from .arrays import Array, Scalar, namespace
from .batched import Batched
from .sharding import varying_alike

State = TypeVar("State")
Answer = TypeVar("Answer")
Found = TypeVar("Found")


def _on_host(*trees: PyTree) -> bool:
    return namespace(*jax.tree.leaves(trees)) is not jax.numpy


def _holds_anywhere(condition: Scalar) -> bool:
    return bool(condition.data.any() if isinstance(condition, Batched) else condition)


def may_hold(condition: Scalar) -> bool:
    """False only if the condition is known to fail, for every member of a batch. Compiled code cannot know."""
    return not _on_host(condition) or _holds_anywhere(condition)


def repeat_while(going: Callable[[State], Scalar], step: Callable[[State], State], state: State) -> State:
    """Apply `step` while `going`. Under `vmap` a step that no member of the batch needs costs nothing."""
    if not _on_host(state):
        return jax.lax.while_loop(going, lambda now: varying_alike(step(now), now), varying_alike(state))
    while _holds_anywhere(condition := going(state)):
        state = select(condition, step(state), state)
    return state


@jax.custom_batching.custom_vmap
def in_any_member(condition: jax.Array) -> jax.Array:
    """The condition itself; under `vmap`, whether it holds anywhere in the batch.

    A loop that tests this runs as one under `vmap`, and so does not copy its state at each turn.
    """
    return condition


@in_any_member.def_vmap
def _over_the_batch(size: int, batched: list[bool], condition: jax.Array) -> tuple[jax.Array, bool]:
    return in_any_member(condition.any()), False


def when(condition: Scalar, compute: Callable[[], State], otherwise: State) -> State:
    """`compute() if condition else otherwise`, for work that is seldom needed.

    Under `vmap` a plain `cond` would run it always. This runs it only if some member of the batch needs it.
    """
    if _on_host(condition):
        return select(condition, compute(), otherwise) if _holds_anywhere(condition) else otherwise
    otherwise = varying_alike(otherwise, condition)
    return jax.lax.cond(in_any_member(condition), lambda: select(condition, compute(), otherwise), lambda: otherwise)


def repeat(count: int, step: Callable[[Scalar, State], State], state: State) -> State:
    """Apply `step(index, state)` for each index below `count`."""
    if not _on_host(state):
        return jax.lax.fori_loop(0, count, step, varying_alike(state))
    for index in range(count):
        state = step(index, state)
    return state


def before_and_after(
    ask: Callable[[State], Answer], question: State, work: Callable[[Answer], tuple[Found, State]]
) -> tuple[Found, Answer]:
    """`found, question = work(ask(question))`, and then `found, ask(question)`. A large `ask` is compiled only once."""
    if _on_host(question):
        found, question = work(ask(question))
        return found, ask(question)

    def blank(shapes: PyTree) -> PyTree:
        return varying_alike(jax.tree.map(lambda leaf: jax.numpy.zeros(leaf.shape, leaf.dtype), shapes), question)

    def turn(state: tuple[State, Answer, Found], is_first: Scalar) -> tuple[tuple[State, Answer, Found], None]:
        question, _, found = state
        answer = varying_alike(ask(question), question)
        found, question = jax.lax.cond(is_first, lambda: varying_alike(work(answer), answer), lambda: (found, question))
        return (question, answer, found), None

    ask, work = jax.jit(ask), jax.jit(work)  # so that finding the shapes does not trace them a second time
    answer = blank(jax.eval_shape(ask, question))
    start = question, answer, blank(jax.eval_shape(work, answer)[0])
    (_, answer, found), _ = jax.lax.scan(turn, start, np.array([True, False]))
    return found, answer


def scan(step: Callable[[State, Scalar], tuple[State, Scalar]], state: State, count: int) -> Any:
    """The array of what `step(state, index)` gives beside its next state, for each index below `count`."""
    if not _on_host(state):
        return jax.lax.scan(step, varying_alike(state), jax.numpy.arange(count))[1]
    outputs = []
    for index in range(count):
        state, output = step(state, index)
        outputs.append(output)
    return namespace(*outputs).asarray(outputs)


def sums_before(rows: Array) -> Any:
    """The sum of the first 0, 1, … and all of the rows. On a CPU, a loop is faster here than XLA's `cumsum`."""
    xp, nothing = namespace(rows), 0 * rows[0]
    if _on_host(rows):
        return xp.concatenate([nothing[None], xp.cumsum(rows, axis=0)])

    def add_row(so_far: Array, index: Scalar) -> tuple[Array, Array]:
        total = so_far + rows[index]
        return total, total

    return xp.concatenate([nothing[None], scan(add_row, nothing, len(rows))])


def for_each(function: Callable[..., State], *stacked: PyTree) -> State:
    """Apply `function` along the first axis of its arguments, and stack the results."""
    if not _on_host(stacked):
        return jax.vmap(function)(*stacked)
    count = len(jax.tree.leaves(stacked)[0])
    return stack([function(*entry(stacked, index)) for index in range(count)])


def branch(index: Scalar, branches: Sequence[Callable[[], State]], blank: State) -> State:
    """Call the branch at `index`. Each gives a record like `blank`. Only an index that is traced compiles them all."""
    if namespace(index) is np:
        return branches[int(index)]()
    for position, compute in enumerate(branches):
        blank = when(index == position, compute, blank)
    return blank


def select(condition: Scalar, chosen: State, otherwise: State) -> State:
    """`chosen if condition else otherwise`, for two records of the same shapes."""
    xp = namespace(condition)
    if xp is np or (isinstance(condition, Batched) and condition.data.all()):
        return chosen if _holds_anywhere(condition) else otherwise
    return jax.tree.map(lambda first, second: xp.where(condition, first, second), chosen, otherwise)


def flattened(state: State) -> State:
    """For tables that go round a loop. XLA may give them another layout there, and transpose them at each turn."""
    return jax.tree.map(jax.numpy.ravel, state)


def shaped_like(like: State, flat: State) -> State:
    """The inverse of `flattened`."""
    return jax.tree.map(lambda array, old: array.reshape(old.shape), flat, like)


def stack(records: Sequence[State]) -> State:
    """One record whose arrays have a new first axis."""
    return jax.tree.map(lambda *leaves: namespace(*leaves).asarray(leaves), *records)


def entry(stacked: State, index: Scalar) -> State:
    """The inverse of `stack`: the record, or records, at `index`."""
    return jax.tree.map(lambda leaf: leaf[index], stacked)


def replace_entry(stacked: State, index: Scalar, record: State) -> State:
    """A copy of the stacked records, with `record` at `index`."""

    def replaced(leaves: Array, leaf: Array) -> Any:
        xp = namespace(leaves, leaf, index)
        return xp.where((xp.arange(len(leaves)) == index).reshape(-1, *[1] * np.ndim(leaf)), leaf, leaves)

    return jax.tree.map(replaced, stacked, record)
