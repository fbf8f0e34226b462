"""Where the states of many jobs wait between calls of a kernel: on its accelerator if they fit, or else on the host."""

import threading
from collections.abc import Sequence
from functools import partial

import jax
import numpy as np

from .._backend.control import entry, stack
from .._types import PyTree
from .devices import Device, memory_budget

_SHARE = 0.5  # of a chunk's budget, which leaves a quarter of the device's memory to the user


class HostStore:
    """Any job may share a chunk with any other, on any device."""

    on_device = False

    def __init__(self, states: Sequence[PyTree]) -> None:
        self._states = list(states)

    def take(self, jobs: np.ndarray) -> PyTree:
        """Stacked, for a kernel."""
        return stack([self._states[job] for job in jobs])

    def put(self, jobs: np.ndarray, states: PyTree) -> None:
        """`states` may have further entries, which are padding."""
        for place, job in enumerate(jobs):
            self._states[job] = jax.tree.map(np.array, entry(states, place))  # a copy frees the chunk

    def fetch(self, job: int) -> PyTree:
        """One job's, as NumPy arrays."""
        return self._states[job]


@jax.jit
def _taken(stored: PyTree, jobs: jax.Array) -> PyTree:
    return entry(stored, jobs)


@partial(jax.jit, donate_argnums=0)
def _replaced(stored: PyTree, jobs: jax.Array, states: PyTree) -> PyTree:
    return jax.tree.map(lambda old, new: old.at[jobs].set(new, mode="drop"), stored, states)


class DeviceStore:
    """The same, in one stack on a device. Nothing goes to the host but what is fetched."""

    on_device = True

    def __init__(self, states: Sequence[PyTree], device: Device) -> None:
        self._stored, self._count = jax.device_put(stack(list(states)), device), len(states)
        self._lock = threading.Lock()  # `put` gives away the arrays that another thread may be about to `take`

    def take(self, jobs: np.ndarray) -> PyTree:
        with self._lock:
            return _taken(self._stored, np.asarray(jobs, np.int32))

    def put(self, jobs: np.ndarray, states: PyTree) -> None:
        padding = len(jax.tree.leaves(states)[0]) - len(jobs)
        places = np.pad(np.asarray(jobs, np.int32), (0, padding), constant_values=self._count)
        with self._lock:
            self._stored = _replaced(self._stored, places, states)

    def fetch(self, job: int) -> PyTree:
        with self._lock:
            return jax.device_get(_taken(self._stored, np.int32(job)))


def keeps_states(devices: list[Device], size: int) -> bool:
    """A CPU's memory is the host's. Several devices would have to trade jobs as others finish, so they use the host."""
    return len(devices) == 1 and devices[0].platform != "cpu" and size <= _SHARE * memory_budget(devices[0])


def store_for(states: Sequence[PyTree], devices: list[Device]) -> HostStore | DeviceStore:
    size = len(states) * sum(leaf.nbytes for leaf in jax.tree.leaves(states[0]))
    return DeviceStore(states, devices[0]) if keeps_states(devices, size) else HostStore(states)
