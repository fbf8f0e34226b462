"""Chunks of replications: their states, and whether several may run at once."""

from typing import Any

import jax
import numpy as np

from .._devices import Device
from .base import Process
from .stepping import root_key


def take(states: Any, indices: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[indices], states)


@jax.jit
def _one_step(process: Process, states: Any) -> Any:
    noise, state = take(process.noise(root_key(0), 1), 0), take(states, 0)
    return process.step(state, noise), process.observe(state)


def may_use_threads(process: Process, states: Any, device: Device) -> bool:
    """Not if the process calls outside XLA, as LAPACK does: two such calls can starve XLA's own threads for good."""
    return (
        device.platform == "cpu" and "custom_call" not in _one_step.lower(process, take(states, np.arange(1))).as_text()
    )
