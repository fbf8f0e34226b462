"""Where compiled work runs: devices, their memory, and machines."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np

from .._backend.threads import cores
from .._types import PyTree
from ..errors import InputError

Device: TypeAlias = Any  # `jax.Device`, which is a compiled class that type checkers cannot see into
DeviceChoice: TypeAlias = str | Device | Sequence[Device] | None
_Found = TypeVar("_Found")

# An accelerator pays microseconds for each step of a loop, however few runs share it. A CPU core takes tens of
# nanoseconds for a step of one run, so below a few hundred runs it is the faster.
_FEW_RUNS = 256
_CPU_MEMORY = 2**30  # bytes for all the cores' chunks together; larger ones are no faster
_ACCELERATOR_SHARE = 0.5  # of its memory; the rest is left for the user's arrays and for fragmentation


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


def all_devices(device: DeviceChoice, runs: int) -> list[Device]:
    """All devices of the platform, on every machine; or those that were named."""
    if device is None:
        # Every machine of a distributed job must take part, however small the work.
        device = jax.default_backend() if jax.process_count() > 1 else default_choice(runs)
    devices = find_devices(device, runs)
    return jax.devices(device) if isinstance(device, str) else devices


def local_device(devices: list[Device]) -> Device:
    return next(device for device in devices if device.process_index == jax.process_index())


def spans_machines(devices: list[Device]) -> bool:
    return len({device.process_index for device in devices}) > 1


def leads(devices: list[Device]) -> bool:
    """Whether this process is the one that touches files and prints."""
    return not spans_machines(devices) or jax.process_index() == 0


def on_first_machine(attempt: Callable[[], _Found], devices: list[Device], subject: str) -> _Found | None:
    """What `attempt` gives on process 0, and None elsewhere. If it fails, all raise, so that none is left waiting."""
    found, refusal = None, None
    if leads(devices):
        try:
            found = attempt()
        except Exception as error:
            refusal = error
    if from_first_machine(np.array(refusal is not None), devices):
        raise refusal or InputError(f"process 0 refused {subject}")
    return found


def from_first_machine(tree: PyTree, devices: list[Device]) -> PyTree:
    """Process 0's copy of these NumPy arrays, so that machines need no shared disk. As bytes, they keep 64 bits."""
    if not spans_machines(devices):
        return tree
    from jax.experimental import multihost_utils

    sent = jax.tree.map(lambda mine: np.frombuffer(mine.tobytes(), np.uint8), tree)
    return jax.tree.map(
        lambda mine, theirs: np.array(theirs, np.uint8).view(mine.dtype).reshape(mine.shape),
        tree,
        multihost_utils.broadcast_one_to_all(sent),
    )
