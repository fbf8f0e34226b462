"""The ways to apply a function of one series to many. Each has two methods:

- `each(function, *members, **shared)` calls `function(*member, **shared)` for every member.
- `jointly(function, part, *members)` calls it once, on the `part` of every member, stacked. It gives a record for each.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from threadpoolctl import threadpool_limits

from .._types import PyTree
from .batched import Batched, members_in
from .control import entry, stack
from .threads import cores, in_threads

Members: TypeAlias = Any  # a list of records or, for `Stacked`, one record whose arrays have a first axis
CPU_CHUNK = 16  # series; their tables of hypotheses then stay in the cache
_ACCELERATOR_CHUNK = 512  # enough to fill one, in about a gigabyte
_FEWEST_MEMBERS = 4  # a batch costs Python about as much as three series do
_MOST_MEMBERS, _MOST_VALUES = 64, 2**19  # in a batch; more cost as much in the cache as they save in Python
_WORTH_A_THREAD = 2**15  # values in a batch; with fewer, threads only queue for Python's lock
_MOST_THREADS = 4  # about a quarter of the time is Python's, which they cannot share


class Kind(NamedTuple):
    """Members of one kind have the same shapes."""

    values: int  # about how many numbers each holds
    shape: Hashable


def _batches(kinds: Mapping[int, Kind]) -> list[list[int]]:
    """The positions that go together. They do not depend on the machine, so neither does any rounding."""
    groups, found = defaultdict(list), []
    for position, kind in kinds.items():
        groups[kind].append(position)
    for kind, group in groups.items():
        size = min(len(group), _MOST_MEMBERS, _MOST_VALUES // kind.values)
        count = len(group) if size < _FEWEST_MEMBERS else -(-len(group) // size)
        if len(group) >= 2 * _FEWEST_MEMBERS and len(group) * kind.values >= 2 * _WORTH_A_THREAD:
            count = max(count, 2)  # so that a second core has work
        found += [part.tolist() for part in np.array_split(group, count)]
    return found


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

        on_cpu, elsewhere = (partial(in_chunks, most) for most in (CPU_CHUNK, _ACCELERATOR_CHUNK))
        return jax.lax.platform_dependent(cpu=on_cpu, default=elsewhere)

    def jointly(self, function: Callable[..., PyTree], part: Callable[..., tuple], *members: Members) -> Members:
        return function(*part(*members))


@dataclass
class InBatches:
    """NumPy, on threads: members whose first record is of one `kind` go together, and the others through a loop."""

    tick: Callable[[], object] = lambda: None  # called for each member that is done
    families: Sequence[int] = ()  # the sizes of successive groups that `jointly` keeps apart; by default there is one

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
        def work(batch: list[int]) -> Iterable[tuple[int, PyTree]]:
            if len(batch) == 1:
                return [(batch[0], function(*rows[batch[0]], **shared))]
            stacked = jax.tree.map(lambda *leaves: Batched(np.array(leaves)), *(rows[position] for position in batch))
            # A member goes through branches that only others take, and what it finds there is thrown away.
            with np.errstate(all="ignore"):
                return zip(batch, members_in(function(*stacked, **shared), len(batch)), strict=True)

        todo = _batches(kinds := {position: rows[position][0].kind for position in positions})
        large = sum(len(batch) * kinds[batch[0]].values >= _WORTH_A_THREAD for batch in todo)
        threads = min(large, cores(), _MOST_THREADS)
        with threadpool_limits(1, "blas") if threads > 1 else nullcontext():  # its own would spin on our cores
            yield from chain.from_iterable(in_threads(work, todo, threads) if threads > 1 else map(work, todo))

    def jointly(self, function: Callable[..., PyTree], part: Callable[..., tuple], *members: Members) -> Members:
        parts, records = iter(map(part, *members)), []
        for size in filter(None, self.families or [len(members[0])]):
            found = function(*stack(list(islice(parts, size))))
            records += [entry(found, position) for position in range(size)]
        return records


Mapper: TypeAlias = Stacked | InBatches
