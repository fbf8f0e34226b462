"""A process at each point of a grid of its parameters."""

import copy
import dataclasses
import inspect
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import jax
import numpy as np

from .._digits import first_few
from ..errors import InputError
from ..processes import Process
from ..processes.base import Parametrised
from ..processes.checks import check_process


def _fields(holder: Any) -> dict[str, Any]:
    """What can be set by name: a dict's entries, a record's fields, or the arguments of a built-in process."""
    if isinstance(holder, Mapping):
        return dict(holder)
    if dataclasses.is_dataclass(holder):
        return {field.name: getattr(holder, field.name) for field in dataclasses.fields(holder)}
    names = (
        inspect.signature(type(holder)).parameters
        if isinstance(holder, Parametrised)
        else getattr(holder, "_fields", ())
    )
    return {name: getattr(holder, name) for name in names}


def _with_fields(holder: Any, changes: dict[str, Any]) -> Any:
    fields = _fields(holder) | changes
    return fields if isinstance(holder, Mapping) else type(holder)(**fields)


def parameters(process: Any) -> dict[str, Any]:
    """Those that a sweep may vary. If `params` is a bare number or array, it has that name."""
    if not (isinstance(process, Parametrised) and hasattr(process, "params")):
        return _fields(process)
    return _fields(process.params) or ({} if process.params is None else {"params": process.params})


def with_parameters(process: Any, changes: dict[str, Any]) -> Process:
    if not (isinstance(process, Parametrised) and hasattr(process, "params")):
        return _with_fields(process, changes)
    changed: Any = copy.copy(process)
    changed.params = _with_fields(process.params, changes) if _fields(process.params) else changes["params"]
    return changed


def label(value: Any) -> Any:
    return (
        np.asarray(value).item()
        if np.isscalar(value) or getattr(value, "shape", None) == ()
        else str(jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), jax.tree.leaves(value)))
    )


def _form(process: Process) -> tuple:
    leaves, structure = jax.tree.flatten(process)
    return structure, list(map(np.shape, leaves))


def _check_whole_numbers(processes: list[Process]) -> None:
    limits = np.iinfo(jax.dtypes.canonicalize_dtype(int))
    for leaf in map(np.asarray, jax.tree.leaves(processes)):
        if leaf.dtype.kind == "i" and leaf.size and not limits.min <= leaf.min() <= leaf.max() <= limits.max:
            raise InputError(
                f"{abs(leaf).max():,} is too large for a whole number of {limits.bits} bits; write it as a float, or "
                "turn on JAX's 64-bit mode"
            )


def grid_of(process: Process, over: Mapping[str, Iterable[Any]]) -> tuple[dict[str, list[Any]], list[Process]]:
    """The labels along each axis, and a process for each setting, with the last axis changing fastest."""
    check_process(process)
    if not isinstance(over, Mapping) or not over:
        raise InputError('over must name at least one parameter and its values, as in over={"load": [0.5, 0.8]}')
    known, axes = parameters(process), {}
    for name, values in over.items():
        if name not in known:
            those = f"it has {first_few(list(known), 8)}" if known else "give it params, as a dict"
            raise InputError(f"the process has no parameter {name!r}; {those}")
        axes[name] = list(values) if np.iterable(values) and not isinstance(values, str) else []
        if not axes[name]:
            raise InputError(f"over[{name!r}] must be a list of one or more values, not {values!r}")
    labels = {name: list(map(label, values)) for name, values in axes.items()}
    labels = {name: own if str in map(type, own) else np.array(own).tolist() for name, own in labels.items()}
    if repeated := [name for name, own in labels.items() if len(set(own)) < len(own)]:
        raise InputError(f"the values of {repeated[0]!r} must differ from each other")
    processes = [with_parameters(process, dict(zip(axes, values, strict=True))) for values in product(*axes.values())]
    numeric = all(np.asarray(leaf).dtype.kind in "biuf" for one in processes for leaf in jax.tree.leaves(one))
    if not numeric or any(_form(one) != _form(processes[0]) for one in processes):
        raise InputError("the settings must differ only in numbers of one shape, so that they can be run as one batch")
    _check_whole_numbers(processes)
    return labels, processes
