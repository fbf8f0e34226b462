"""Spreading chunks of jobs over devices and machines."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._backend.control import entry
from .._backend.devices import Device, DeviceChoice, chunk_size, default_choice, find_devices, map_chunks
from .._types import PyTree

Records = dict[str, np.ndarray]
_SPLIT = PartitionSpec("replication")


def study_devices(device: DeviceChoice, runs: int) -> list[Device]:
    """All devices of the platform, on every machine; or those that were named."""
    if device is None:
        # Every machine of a distributed job must take part, however small the study.
        device = jax.default_backend() if jax.process_count() > 1 else default_choice(runs)
    devices = find_devices(device, runs)
    return jax.devices(device) if isinstance(device, str) else devices


def local_device(devices: list[Device]) -> Device:
    return next(device for device in devices if device.process_index == jax.process_index())


@lru_cache(maxsize=16)
def _compiled(kernel: Callable, static: Hashable, mesh: Mesh | None = None) -> Any:
    work = partial(kernel, static)
    if mesh is None:
        return jax.jit(work)
    # Each device loops over its own jobs, with no talk between them.
    return jax.jit(
        jax.shard_map(work, mesh=mesh, in_specs=(PartitionSpec(), _SPLIT), out_specs=_SPLIT, check_vma=False)
    )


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


class Spread(NamedTuple):
    """Numbered jobs for `kernel(static, shared, arguments)`, whose `arguments` have the jobs along their first axis.

    Attributes:
        threads: Whether several chunks may run at once on one device.
    """

    kernel: Callable[[Any, PyTree, PyTree], PyTree]
    static: Hashable
    shared: PyTree
    devices: list[Device]
    threads: bool

    @property
    def compiled(self) -> Any:
        return _compiled(self.kernel, self.static)

    def default_chunk(self, example: Callable[[int], PyTree], jobs: int, runs_in_job: int, cpu_runs: int) -> int:
        """As many jobs as suit the devices and fit their memory. `example` gives the arguments of so many."""
        devices, on_cpu = self.devices, max(cpu_runs // runs_in_job, 1)
        own_jobs = -(-jobs // len(devices))
        each = chunk_size(
            lambda size: self.compiled.lower(self.shared, example(size)),
            own_jobs,
            local_device(devices),
            on_cpu,
            runs_in_job,
        )
        return len(devices) * int(from_first_machine(np.array(each, np.int32)) if spans_machines(devices) else each)

    def run(
        self, todo: np.ndarray, size: int, arguments: Callable[[Any], PyTree]
    ) -> Iterator[tuple[np.ndarray, PyTree]]:
        """Yield the jobs of each chunk, and what they gave. The last is padded, so that one compilation serves all."""
        devices = self.devices
        size = -(-size // len(devices)) * len(devices)
        chunks = [todo[first : first + size] for first in range(0, len(todo), size)]

        def work(jobs: np.ndarray) -> PyTree:
            given = arguments(np.pad(jobs, (0, size - len(jobs)), mode="edge"))
            if len(devices) == 1:
                return jax.device_get(self.compiled(self.shared, given))
            mesh = Mesh(np.array(devices), ("replication",))
            shared, given = (
                _place(self.shared, NamedSharding(mesh, PartitionSpec())),
                _place(given, NamedSharding(mesh, _SPLIT)),
            )
            with _partitioner():
                found = _compiled(self.kernel, self.static, mesh)(shared, given)
            return (
                multihost_utils.process_allgather(found, tiled=True)
                if spans_machines(devices)
                else jax.device_get(found)
            )

        found = map_chunks(work, chunks, devices[0], self.threads) if len(devices) == 1 else map(work, chunks)
        for jobs, own in zip(chunks, found, strict=True):
            yield jobs, entry(jax.tree.map(np.asarray, own), slice(len(jobs)))


def spans_machines(devices: list[Device]) -> bool:
    return len({device.process_index for device in devices}) > 1


def from_first_machine(tree: PyTree) -> PyTree:
    """Process 0's copy of these arrays, so that machines need no shared disk."""
    shared = multihost_utils.broadcast_one_to_all(tree)
    return jax.tree.map(lambda mine, theirs: np.array(theirs, dtype=mine.dtype), tree, shared)
