"""Chunks of jobs: how many at once, and spreading them over cores, devices and machines."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._backend.control import entry
from .._backend.threads import cores, in_threads
from .._types import PyTree
from ..processes import Process
from .devices import Device, from_first_machine, has_64_bits, local_device, memory_budget, spans_machines
from .stepping import root_key

Chunk = TypeVar("Chunk")
Outcome = TypeVar("Outcome")

CPU_CHUNK, _ACCELERATOR_CHUNK = 256, 16384  # small enough for a CPU's cache; large enough to fill an accelerator
_WORKING_ROOM = 256  # over the arguments and results; an analysis of 1,000 values takes about 100
_SPLIT = PartitionSpec("replication")
_SIZES_IN_OCTAVE = 4  # so padding wastes a tenth on average, and at most a quarter


def padded_count(count: int) -> int:
    """The least of 1, …, 8, 10, 12, 14, 16, 20, 24, … that holds so many. Counts that share it share a compilation."""
    step = max(2 ** (count - 1).bit_length() // (2 * _SIZES_IN_OCTAVE), 1)
    return step * -(-count // step)


def kernel_bytes(compiled: jax.stages.Compiled) -> int:
    """The memory that one call needs, by XLA's own analysis. Some back ends have none, and it is then guessed."""
    memory: Any = compiled.memory_analysis()
    if memory is not None:
        return memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    arrays = jax.tree.leaves((compiled.args_info, compiled.out_info))
    return _WORKING_ROOM * sum(int(np.prod(array.shape)) * array.dtype.itemsize for array in arrays)


def chunk_size(
    lower: Callable[[int], jax.stages.Lowered],
    total: int,
    device: Device,
    on_cpu: int = CPU_CHUNK,
    runs_in_item: int = 1,
) -> int:
    """How many of `total` items to work on at once: a power of 2 that suits the device and fits its memory.

    Args:
        lower: The kernel, lowered for a chunk of a given size.
        total: How many items there are.
        device: Where it will run.
        on_cpu: The size that is fastest on a CPU.
        runs_in_item: An accelerator is filled by fewer items if each is many runs.
    """
    wanted = min(
        on_cpu if device.platform == "cpu" else max(_ACCELERATOR_CHUNK // runs_in_item, 1),
        1 << (total - 1).bit_length(),
    )
    # A small trial is safe to compile anywhere. On a CPU it is usually the final size, so nothing is compiled twice.
    trial = min(wanted, on_cpu)
    with jax.default_device(device):
        fitting = trial * memory_budget(device) // max(kernel_bytes(lower(trial).compile()), 1)
    return min(wanted, 1 << (max(fitting, 1).bit_length() - 1))


def chunk_indices(total: int, size: int) -> list[np.ndarray]:
    """Chunks of one shape, so that they share a compilation. The last repeats its final index."""
    return [np.minimum(np.arange(first, first + size), total - 1) for first in range(0, total, size)]


def map_chunks(
    work: Callable[[Chunk], Outcome], chunks: Sequence[Chunk], device: Device, threads: bool
) -> Iterator[Outcome]:
    """The outcomes in order. XLA runs a loop on one core, so with `threads` each core takes chunks of its own."""
    wide = has_64_bits()

    def placed(chunk: Chunk) -> Outcome:
        # Both settings belong to the calling thread.
        with jax.default_device(device), jax.enable_x64(wide):
            return work(chunk)

    return in_threads(placed, chunks, cores()) if threads and len(chunks) > 1 else map(placed, chunks)


@jax.jit
def _one_step(process: Process, states: PyTree) -> PyTree:
    noise, state = entry(process.noise(root_key(0), 1), 0), entry(states, 0)
    return process.step(state, noise), process.observe(state)


def may_use_threads(process: Process, states: PyTree, device: Device) -> bool:
    """Not if the process calls outside XLA, as LAPACK does: two such calls can starve XLA's own threads for good."""
    if device.platform != "cpu":
        return False
    return "custom_call" not in _one_step.lower(process, entry(states, np.arange(1))).as_text()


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
        return len(devices) * int(from_first_machine(np.array(each), devices))

    def run(
        self, todo: np.ndarray, size: int, arguments: Callable[[Any], PyTree], fetch: bool = True
    ) -> Iterator[tuple[np.ndarray, PyTree]]:
        """Yield the jobs of each chunk, and what they gave. The last is padded, so that one compilation serves all.

        Unless it is to be fetched, what a single device gave stays there, with its padding.
        """
        devices = self.devices
        size = -(-size // len(devices)) * len(devices)
        chunks = chunk_indices(len(todo), size)

        def work(padded: np.ndarray) -> tuple[np.ndarray, PyTree]:
            given = arguments(todo[padded])
            found = self.compiled(self.shared, given) if len(devices) == 1 else self._on_mesh(given)
            jobs = todo[np.unique(padded)]
            return jobs, entry(jax.device_get(found), slice(len(jobs))) if fetch else found

        return map_chunks(work, chunks, devices[0], self.threads) if len(devices) == 1 else map(work, chunks)

    def _on_mesh(self, arguments: PyTree) -> PyTree:
        from jax.experimental import multihost_utils

        mesh = Mesh(np.array(self.devices), ("replication",))
        shared = _place(self.shared, NamedSharding(mesh, PartitionSpec()))
        arguments = _place(arguments, NamedSharding(mesh, _SPLIT))
        with _partitioner():
            found = _compiled(self.kernel, self.static, mesh)(shared, arguments)
        return multihost_utils.process_allgather(found, tiled=True) if spans_machines(self.devices) else found
