"""Applying a function of one series to many, in NumPy: those of one shape in batches, and the batches on threads."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from .._types import PyTree
from .batched import Batched, members_in
from .devices import cores, in_threads

Outcome = TypeVar("Outcome")

_FEWEST_MEMBERS = 4  # a batch costs Python about as much as three series do
_MOST_MEMBERS, _MOST_VALUES = 64, 2**19  # in a batch; more cost as much in the cache as they save in Python
_WORTH_A_THREAD = 2**15  # values in a batch; with fewer, threads only queue for Python's lock
_MOST_THREADS = 4  # about a quarter of the time is Python's, which they cannot share


class Kind(NamedTuple):
    """Arguments of one kind have the same shapes."""

    values: int  # about how many numbers each holds
    shape: Hashable


def batches(kinds: Mapping[int, Kind]) -> list[list[int]]:
    """The positions that go together. They do not depend on the machine, so neither does any rounding."""
    groups, found = defaultdict(list), []
    for position, kind in kinds.items():
        groups[kind].append(position)
    for kind, group in groups.items():
        size = min(len(group), _MOST_MEMBERS, _MOST_VALUES // kind.values)
        count = len(group) if size < _FEWEST_MEMBERS else -(-len(group) // size)
        found += [part.tolist() for part in np.array_split(group, count)]
    return found


def map_alike(
    function: Callable[..., Outcome], arguments: Callable[[int], tuple], kinds: Mapping[int, Kind]
) -> Iterator[tuple[int, Outcome]]:
    """Each position in `kinds`, with `function(*arguments(position))`. The function must be one that `vmap` takes."""

    def work(batch: list[int]) -> list[Outcome]:
        if len(batch) == 1:
            return [function(*arguments(batch[0]))]
        stacked = jax.tree.map(lambda *leaves: Batched(np.array(leaves)), *map(arguments, batch))
        # A member goes through branches that only others take, and what it finds there is thrown away.
        with np.errstate(all="ignore"):
            return members_in(function(*stacked), len(batch))

    def outcomes(found: Iterator[list[PyTree]]) -> Iterator[tuple[int, Outcome]]:
        for batch, own in zip(todo, found, strict=True):
            yield from zip(batch, own, strict=True)

    todo = batches(kinds)
    threads = min(sum(len(batch) * kinds[batch[0]].values >= _WORTH_A_THREAD for batch in todo), cores(), _MOST_THREADS)
    if threads < 2:
        yield from outcomes(map(work, todo))
        return
    with threadpool_limits(1, "blas"):  # its own threads would spin on the cores that ours need
        yield from outcomes(in_threads(work, todo, threads))
