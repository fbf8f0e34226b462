"""The ways to apply a function of one series to many."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from .._types import PyTree
from .alike import map_alike
from .control import entry, stack

Members: TypeAlias = Any  # a list of records or, for `Stacked`, one record whose arrays have a first axis
CPU_CHUNK = 16  # series; their tables of hypotheses then stay in the cache
_ACCELERATOR_CHUNK = 512  # enough to fill one, in about a gigabyte


class Mapper(Protocol):
    def each(self, function: Callable[..., PyTree], *members: Members, **shared: PyTree) -> Members:
        """`function(*member, **shared)` for each member."""

    def jointly(self, function: Callable[..., PyTree], part: Callable[..., tuple], *members: Members) -> Members:
        """One call of `function`, on the `part` of every member, stacked. It gives a record for each."""


class Stacked:
    """`vmap`, a chunk at a time, so that the working memory does not grow with the number of members."""

    def each(self, function: Callable[..., PyTree], *members: Members, **shared: PyTree) -> Members:
        one, count = partial(function, **shared), len(jax.tree.leaves(members)[0])
        if count == 1:
            return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], one(*entry(members, 0)))
        if count <= CPU_CHUNK:
            return jax.vmap(one)(*members)
        mapped = jax.vmap(jax.jit(one))  # so that both platforms share one trace

        def in_chunks(most: int) -> Members:
            if (chunks := -(-count // most)) == 1:
                return mapped(*members)
            places = np.minimum(np.arange(chunks * -(-count // chunks)), count - 1).reshape(chunks, -1)
            found = jax.lax.map(lambda chunk: mapped(*entry(members, chunk)), jnp.asarray(places))
            return jax.tree.map(lambda leaf: leaf.reshape(places.size, *leaf.shape[2:])[:count], found)

        return jax.lax.platform_dependent(
            cpu=partial(in_chunks, CPU_CHUNK), default=partial(in_chunks, _ACCELERATOR_CHUNK)
        )

    def jointly(self, function: Callable[..., PyTree], part: Callable[..., tuple], *members: Members) -> Members:
        return function(*part(*members))


@dataclass
class InBatches:
    """NumPy: members whose first record is of one `kind` go together, and the others through a loop."""

    tick: Callable[[], object] = lambda: None  # called for each member that is done

    def each(self, function: Callable[..., PyTree], *members: Members, **shared: PyTree) -> Members:
        rows = list(zip(*members, strict=True))
        found = [None] * len(rows)
        for position, own in self.outcomes(function, rows, range(len(rows)), shared):
            found[position] = own
            self.tick()
        return found

    def outcomes(
        self, function: Callable, rows: Sequence[tuple], positions: Iterable[int], shared: dict[str, PyTree]
    ) -> Iterator[tuple[int, PyTree]]:
        return map_alike(partial(function, **shared), rows.__getitem__, {at: rows[at][0].kind for at in positions})

    def jointly(self, function: Callable[..., PyTree], part: Callable[..., tuple], *members: Members) -> Members:
        found = function(*stack(list(map(part, *members)))) if members[0] else None
        return [entry(found, position) for position in range(len(members[0]))]
