"""Spreading chunks of replications over devices and machines."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._backend.control import entry
from .._backend.devices import Device, DeviceChoice, chunk_size, default_choice, find_devices, map_chunks
from .._types import PyTree
from ..processes.chunks import may_use_threads
from .replication import Experiment, replicate_all
from .tally import Layout

Records = dict[str, np.ndarray]
_SPLIT = PartitionSpec("replication")
_CPU_CHUNK = 16  # replications; their working memory then stays in the cache, and is not mapped afresh at each call
study_kernel = jax.jit(replicate_all, static_argnums=0)


def study_devices(device: DeviceChoice, runs: int) -> list[Device]:
    """All devices of the platform, on every machine; or those that were named."""
    if device is None:
        # Every machine of a distributed job must take part, however small the study.
        device = jax.default_backend() if jax.process_count() > 1 else default_choice(runs)
    devices = find_devices(device, runs)
    return jax.devices(device) if isinstance(device, str) else devices


def local_device(devices: list[Device]) -> Device:
    return next(device for device in devices if device.process_index == jax.process_index())


def default_chunk(layout: Layout, experiment: Experiment, starts: PyTree, runs: int, devices: list[Device]) -> int:
    """As many replications as suit the devices and fit their memory."""

    def lower(size: int) -> jax.stages.Lowered:
        first = np.zeros(size, np.int32)
        return study_kernel.lower(layout, experiment, first, entry(starts, first))

    each = chunk_size(lower, -(-runs // len(devices)), local_device(devices), _CPU_CHUNK)
    return len(devices) * int(from_first_machine(np.array(each, np.int32)) if spans_machines(devices) else each)


def record_shapes(layout: Layout, experiment: Experiment, starts: PyTree, chunk: int, devices: list[Device]) -> PyTree:
    """Of a chunk's records. It is asked just as the kernel will be called, so that the kernel is traced only once."""
    first = np.zeros(-(-chunk // len(devices)), np.int32)
    with jax.default_device(local_device(devices)):
        return study_kernel.eval_shape(layout, experiment, first, entry(starts, first))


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


def _place(tree: PyTree, sharding: NamedSharding) -> PyTree:
    def place(leaf: Any) -> jax.Array:
        array = np.asarray(leaf)
        array = array.astype(jax.dtypes.canonicalize_dtype(array.dtype))
        return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])

    return jax.tree.map(place, tree)


def run_chunks(
    layout: Layout,
    experiment: Experiment,
    starts: PyTree,
    replications: int,
    todo: np.ndarray,
    size: int,
    devices: list[Device],
) -> Iterator[tuple[np.ndarray, Records]]:
    """Yield the records of the jobs in `todo`, chunk by chunk. Job j is replication j % R of start j // R."""
    size = -(-size // len(devices)) * len(devices)
    chunks = [todo[first : first + size] for first in range(0, len(todo), size)]

    def arguments(jobs: np.ndarray) -> tuple[np.ndarray, PyTree]:
        start, index = np.divmod(np.pad(jobs, (0, size - len(jobs)), mode="edge"), replications)
        return index.astype(np.int32), entry(starts, start)

    def on_one(jobs: np.ndarray) -> Records:
        return jax.device_get(study_kernel(layout, experiment, *arguments(jobs)))

    def on_many(jobs: np.ndarray) -> Records:
        mesh = Mesh(np.array(devices), ("replication",))
        shared = _place(experiment, NamedSharding(mesh, PartitionSpec()))
        with _partitioner():
            records = _sharded_kernel(layout, mesh)(shared, *_place(arguments(jobs), NamedSharding(mesh, _SPLIT)))
        gathered = partial(multihost_utils.process_allgather, tiled=True) if spans_machines(devices) else jax.device_get
        return gathered(records)

    threads = len(devices) == 1 < len(chunks) and may_use_threads(experiment.process, starts, devices[0])
    found = map_chunks(on_one, chunks, devices[0], threads) if len(devices) == 1 else map(on_many, chunks)
    for jobs, records in zip(chunks, found, strict=True):
        yield jobs, {name: np.asarray(values)[: len(jobs)] for name, values in records.items()}


def spans_machines(devices: list[Device]) -> bool:
    return len({device.process_index for device in devices}) > 1


def from_first_machine(tree: PyTree) -> PyTree:
    """Process 0's copy of these arrays, so that machines need no shared disk."""
    shared = multihost_utils.broadcast_one_to_all(tree)
    return jax.tree.map(lambda mine, theirs: np.array(theirs, dtype=mine.dtype), tree, shared)
