"""Chunks of replications: their states, and whether several may run at once."""

import jax
import numpy as np

from .._backend.arrays import Array
from .._backend.devices import Device
from .._types import PyTree
from .base import Process
from .stepping import root_key


def take(states: PyTree, indices: Array | int) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[indices], states)


@jax.jit
def _one_step(process: Process, states: PyTree) -> PyTree:
    noise, state = take(process.noise(root_key(0), 1), 0), take(states, 0)
    return process.step(state, noise), process.observe(state)


def may_use_threads(process: Process, states: PyTree, device: Device) -> bool:
    """Not if the process calls outside XLA, as LAPACK does: two such calls can starve XLA's own threads for good."""
    return (
        device.platform == "cpu" and "custom_call" not in _one_step.lower(process, take(states, np.arange(1))).as_text()
    )
