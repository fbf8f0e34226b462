"""Where compiled work runs, and how much of it at once."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np

from ..errors import InputError

Device: TypeAlias = Any  # `jax.Device`, which is a compiled class that type checkers cannot see into
DeviceChoice: TypeAlias = str | Device | Sequence[Device] | None
Chunk = TypeVar("Chunk")
Outcome = TypeVar("Outcome")

# An accelerator pays microseconds for each step of a loop, however few runs share it. A CPU core takes tens of
# nanoseconds for a step of one run, so below a few hundred runs it is the faster.
_FEW_RUNS = 256
CPU_CHUNK, _ACCELERATOR_CHUNK = 256, 16384  # small enough for a CPU's cache; large enough to fill an accelerator
_CPU_MEMORY = 2**30  # bytes for all the cores' chunks together; larger ones are no faster
_WORKING_ROOM = 256  # over the arguments and results; an analysis of 1,000 values takes about 100
_ACCELERATOR_SHARE = 0.5  # of its memory; the rest is left for the user's arrays and for fragmentation


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def has_64_bits() -> bool:
    """Whether JAX is in its 64-bit mode on this thread."""
    return jax.dtypes.canonicalize_dtype(float) == np.float64


def default_choice(runs: int) -> DeviceChoice:
    """What `jax.default_device` names; otherwise the CPU for a few runs, and JAX's default platform for many."""
    if (named := jax.config.jax_default_device) is not None:  # type: ignore[attr-defined]
        return named
    platforms = jax.config.jax_platforms  # type: ignore[attr-defined]
    has_cpu = not platforms or "cpu" in platforms.split(",")
    return "cpu" if runs < _FEW_RUNS and has_cpu else jax.default_backend()


def find_devices(device: DeviceChoice, runs: int) -> list[Device]:
    """This machine's devices for a platform's name, a device, a list of devices, or None."""
    device = default_choice(runs) if device is None else device
    if isinstance(device, str):
        try:
            return jax.local_devices(backend=device)
        except RuntimeError as error:
            hint = "; for NVIDIA cards install the cuda extra" if device in ("gpu", "cuda") else ""
            raise InputError(f"JAX finds no {device!r} device{hint}") from error
    devices = list(device) if isinstance(device, list | tuple) else [device]
    if not devices or not all(isinstance(one, jax.Device) for one in devices):
        raise InputError(f'device must be "cpu", "gpu", a JAX device or a list of them, not {device!r}')
    return devices


def memory_budget(device: Device) -> int:
    """The bytes that one chunk may take."""
    if device.platform != "cpu" and (limit := (device.memory_stats() or {}).get("bytes_limit")):
        return int(_ACCELERATOR_SHARE * limit)
    return _CPU_MEMORY // cores()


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


def in_threads(work: Callable[[Chunk], Outcome], chunks: Sequence[Chunk], threads: int) -> Iterator[Outcome]:
    """The outcomes in order."""
    ahead = 2 * threads  # keeps the cores busy, and bounds the memory of outcomes that wait their turn
    pool = ThreadPoolExecutor(threads)
    try:
        waiting = [pool.submit(work, chunk) for chunk in chunks[:ahead]]
        for position in range(len(chunks)):
            outcome = waiting.pop(0).result()
            waiting += [pool.submit(work, chunk) for chunk in chunks[position + ahead : position + ahead + 1]]
            yield outcome
    finally:
        pool.shutdown(cancel_futures=True)
