"""Other libraries' objects, through their own methods, so that none of those libraries is imported."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from .._types import ArvizData
from ..errors import InputError
from .names import STEP_DIMENSIONS

if TYPE_CHECKING:
    import xarray as xr


def libraries_of(value: object) -> set[str]:
    """Those that define its class, or one that it inherits from."""
    return {kind.__module__.partition(".")[0] for kind in type(value).__mro__}


def is_records(value: object) -> bool:
    """Whether it is a list of Ciw's records."""
    return isinstance(value, list | tuple) and len(value) > 0 and hasattr(value[0], "waiting_time")


def stacked_dimensions(data: "xr.Dataset") -> dict[Hashable, list[Hashable]]:
    """Those that join the runs and the steps, as `az.extract` does, with the levels of each."""
    indexes = {dim: data.indexes[dim] for dim in data.dims if dim in data.indexes}
    steps = {dim: index for dim, index in indexes.items() if set(index.names) & set(STEP_DIMENSIONS)}
    return {dim: list(index.names) for dim, index in steps.items() if index.nlevels > 1}


def unstacked(data: "xr.Dataset") -> "xr.Dataset":
    for dim in stacked_dimensions(data):
        if data.sizes[dim] != np.prod(data.indexes[dim].remove_unused_levels().levshape):
            raise InputError(f"{dim!r} holds only some draws of each chain, so their order is lost; give all of them")
        data = data.unstack([dim])
    return data


def tree_groups(tree: ArvizData) -> dict[str, "xr.Dataset"]:
    """The non-empty groups of a `DataTree` or an `InferenceData`."""
    if hasattr(tree, "subtree"):
        return {node.name or "/": node.to_dataset() for node in tree.subtree if node.data_vars}
    return {name: tree[name] for name in tree.groups()}
