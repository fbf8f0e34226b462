"""Spreading chunks of replications over devices and machines."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..processes.checks import find_devices
from ..processes.chunks import chunk_size, map_chunks, may_use_threads, take
from .replication import Experiment, replicate_all
from .tally import Layout

Records = dict[str, np.ndarray]
_SPLIT = PartitionSpec("replication")
_ENTRIES_PER_REPLICATION = 2**15  # that the usual chunk can afford
study_kernel = jax.jit(replicate_all, static_argnums=0)


def study_devices(device: Any) -> list[Any]:
    """All devices of the platform, on every machine; or those that were named."""
    devices = find_devices(device)
    return jax.devices(device) if device is None or isinstance(device, str) else devices


def default_chunk(layout: Layout, devices: list[Any]) -> int:
    entries = layout.draws * layout.size ** (2 if layout.model == "chain" else 1)
    return len(devices) * max(1, chunk_size(devices[0]) // -(-entries // _ENTRIES_PER_REPLICATION))


@lru_cache(maxsize=16)
def _sharded_kernel(layout: Layout, mesh: Mesh) -> Any:
    # Each device loops over its own replications, with no talk between them.
    work, given = partial(replicate_all, layout), (PartitionSpec(), _SPLIT, _SPLIT)
    return jax.jit(jax.shard_map(work, mesh=mesh, in_specs=given, out_specs=_SPLIT, check_vma=False))


def _partitioner() -> AbstractContextManager:
    """Before JAX 0.12 the default partitioner cannot compile Philox, so this thread uses the older one."""
    if jax.__version_info__ >= (0, 12):
        return nullcontext()
    from jax._src.config import use_shardy_partitioner

    return use_shardy_partitioner(False)


def _place(tree: Any, sharding: NamedSharding) -> Any:
    def place(leaf: Any) -> jax.Array:
        array = np.asarray(leaf)
        array = array.astype(jax.dtypes.canonicalize_dtype(array.dtype))
        return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])

    return jax.tree.map(place, tree)


def run_chunks(
    layout: Layout,
    experiment: Experiment,
    starts: Any,
    replications: int,
    todo: np.ndarray,
    size: int,
    devices: list[Any],
) -> Iterator[tuple[np.ndarray, Records]]:
    """Yield the records of the jobs in `todo`, chunk by chunk. Job j is replication j % R of start j // R."""
    size = -(-size // len(devices)) * len(devices)
    chunks = [todo[first : first + size] for first in range(0, len(todo), size)]

    def arguments(jobs: np.ndarray) -> tuple[np.ndarray, Any]:
        start, index = np.divmod(np.pad(jobs, (0, size - len(jobs)), mode="edge"), replications)
        return index.astype(np.int32), take(starts, start)

    def on_one(jobs: np.ndarray) -> Records:
        return jax.device_get(study_kernel(layout, experiment, *arguments(jobs)))

    def on_many(jobs: np.ndarray) -> Records:
        mesh = Mesh(np.array(devices), ("replication",))
        shared = _place(experiment, NamedSharding(mesh, PartitionSpec()))
        with _partitioner():
            records = _sharded_kernel(layout, mesh)(shared, *_place(arguments(jobs), NamedSharding(mesh, _SPLIT)))
        return (
            multihost_utils.process_allgather(records, tiled=True)
            if spans_machines(devices)
            else jax.device_get(records)
        )

    threads = len(devices) == 1 < len(chunks) and may_use_threads(experiment.process, starts, devices[0])
    together = (os.cpu_count() or 1) if threads else 1
    for first in range(0, len(chunks), together):
        group = chunks[first : first + together]
        results = map_chunks(on_one, group, devices[0], threads) if len(devices) == 1 else [on_many(group[0])]
        for jobs, records in zip(group, results, strict=True):
            yield jobs, {name: np.asarray(values)[: len(jobs)] for name, values in records.items()}


def spans_machines(devices: list[Any]) -> bool:
    return len({device.process_index for device in devices}) > 1


def from_first_machine(tree: Any) -> Any:
    """Process 0's copy of these arrays, so that machines need no shared disk."""
    shared = multihost_utils.broadcast_one_to_all(tree)
    return jax.tree.map(lambda mine, theirs: np.array(theirs, dtype=mine.dtype), tree, shared)
