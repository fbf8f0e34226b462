"""Whether several chunks of replications may run at once."""

import jax
import numpy as np

from .._backend.control import entry
from .._backend.devices import Device
from .._types import PyTree
from .base import Process
from .stepping import root_key


@jax.jit
def _one_step(process: Process, states: PyTree) -> PyTree:
    noise, state = entry(process.noise(root_key(0), 1), 0), entry(states, 0)
    return process.step(state, noise), process.observe(state)


def may_use_threads(process: Process, states: PyTree, device: Device) -> bool:
    """Not if the process calls outside XLA, as LAPACK does: two such calls can starve XLA's own threads for good."""
    if device.platform != "cpu":
        return False
    return "custom_call" not in _one_step.lower(process, entry(states, np.arange(1))).as_text()
