"""Running replications a bounded number at a time."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from .base import Process
from .stepping import root_key

Outcome = TypeVar("Outcome")
_CPU_CHUNK, _ACCELERATOR_CHUNK = 256, 16384


def chunk_size(device: Any) -> int:
    """Small enough for a CPU's cache, or large enough to fill an accelerator."""
    return _CPU_CHUNK if device.platform == "cpu" else _ACCELERATOR_CHUNK


def chunk_indices(replications: int, size: int) -> list[np.ndarray]:
    """Chunks of one shape, so that they share a compilation. The last repeats its final index."""
    size = min(size, 1 << (replications - 1).bit_length())
    return [np.minimum(np.arange(first, first + size), replications - 1) for first in range(0, replications, size)]


def take(states: Any, indices: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[indices], states)


@jax.jit
def _one_step(process: Process, states: Any) -> Any:
    noise, state = take(process.noise(root_key(0), 1), 0), take(states, 0)
    return process.step(state, noise), process.observe(state)


def may_use_threads(process: Process, states: Any, device: Any) -> bool:
    """Not if the process calls outside XLA, as LAPACK does: two such calls can starve XLA's own threads for good."""
    return (
        device.platform == "cpu" and "custom_call" not in _one_step.lower(process, take(states, np.arange(1))).as_text()
    )


def map_chunks(work: Callable[[Any], Outcome], chunks: Sequence[Any], device: Any, threads: bool) -> list[Outcome]:
    """XLA runs a loop on one core, so on a CPU each core takes chunks of its own."""
    wide = jax.config.read("jax_enable_x64")

    def placed(chunk: Any) -> Outcome:
        # Both settings belong to the calling thread.
        with jax.default_device(device), jax.enable_x64(wide):
            return work(chunk)

    if not threads:
        return [placed(chunk) for chunk in chunks]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(cores) as pool:
        return list(pool.map(placed, chunks))
