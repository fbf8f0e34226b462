"""Named arrays, xarray and ArviZ objects, as a table with a row for each step of each run."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._types import ArvizData
from ...errors import InputError
from ..names import RUN_NAME, STEP_DIMENSIONS
from ..table import Options, Table, check_size, find_name, listed, plain_name, unique_names
from .axes import check_orientation, runs_first

if TYPE_CHECKING:
    import xarray as xr


def plain_arrays_table(arrays: Mapping[str, np.ndarray], options: Options) -> Table:
    """Arrays whose axes have no names, as in a dict or an .npz file."""
    if options.axes is not None:
        arrays = {name: runs_first(array, options.axes) if array.ndim > 1 else array for name, array in arrays.items()}
    else:
        for name, array in arrays.items():
            check_orientation(array, repr(name))
    return replace(arrays_table(arrays, options), variables="or clock")


def arrays_table(arrays: Mapping[str, np.ndarray], options: Options) -> Table:
    """Each array is (steps,), (runs, steps) or (runs, steps, ...). Those of the commonest length are used."""
    shapes = {name: np.atleast_2d(array).shape for name, array in arrays.items() if array.ndim and array.size}
    if not shapes:
        raise InputError("the data are empty")
    asked = [name for name in shapes if plain_name(name) in {plain_name(one.split("[")[0]) for one in options.columns}]
    votes = Counter(shapes[name][1] for name in asked or shapes)
    steps = max(votes, key=lambda length: votes[length] * length)
    runs = max(shape[0] for shape in shapes.values() if shape[1] == steps)
    fitting = [
        name for name, shape in shapes.items() if shape[1] == steps and (shape[0] == runs or arrays[name].ndim == 1)
    ]
    check_size(runs * steps, sum(int(np.prod(shapes[name][2:])) for name in fitting))
    columns = {}
    for name in fitting:
        array = np.broadcast_to(arrays[name], (runs, steps, *shapes[name][2:]))
        for index in np.ndindex(array.shape[2:]):
            label = f"{name}[{', '.join(map(str, index))}]" if index else name
            columns[label] = _native(array[(slice(None), slice(None), *index)].ravel())
    run = unique_names([*columns, "run"])[-1] if runs > 1 else None
    if run:
        columns[run] = np.repeat(np.arange(runs), steps)
    table = Table(pd.DataFrame(columns, copy=False), replication=run, nan_is_gap=False, variables=True, by=())
    table.row_numbers, table.one_table = np.tile(np.arange(steps), runs), False
    if run:
        # A single row that was stretched over the runs can be their clock, but not a series of each.
        table.diagnostics = tuple(name for name in fitting if arrays[name].ndim == 1)
    if others := [name for name in arrays if name not in fitting]:
        table.notes.note(f"Left out for their different shape: {listed(others)}. Choose one with --column.")
    return table


def _native(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind == "S":
        return np.char.decode(array, "utf-8", "replace")
    return array.astype(array.dtype.newbyteorder("="), copy=False) if array.dtype.kind in "iuf" else array


def array_table(array: np.ndarray, options: Options) -> Table:
    """A file's one array. Unlike an argument of `analyze`, a tall one is read as a table of columns."""
    if array.dtype.names:
        table = arrays_table({name: array[name] for name in array.dtype.names}, options)
        return replace(table, variables=False, by=None)
    if options.axes is not None or array.ndim != 2 or array.shape[0] <= array.shape[1]:
        return plain_arrays_table({"values": array}, options)
    table = arrays_table({f"column {index + 1}": column for index, column in enumerate(array.T)}, options)
    table.notes.assume(f"The array has shape {array.shape}, so its columns are series (--axes says otherwise).")
    return replace(table, variables=False, by=None)


def dataset_table(dataset: "xr.Dataset", options: Options, use_clock: bool = True) -> Table:
    """Dimensions are told by their names. Without such names, a lone one is the steps, and of two the first is runs."""
    dims = max((list(variable.dims) for variable in dataset.data_vars.values()), key=len, default=[])
    if not dims:
        raise InputError("the data are empty")
    every = list(dataset.dims)
    run = next((dim for dim in every if RUN_NAME.fullmatch(plain_name(str(dim)))), None)
    step = next((dim for dim in every if plain_name(str(dim)) in STEP_DIMENSIONS), None)
    rest = [dim for dim in dims if dim not in (run, step)]
    if step is None:
        if len(rest) not in ((1,) if run else (1, 2)):
            raise InputError(f"cannot tell which of the dimensions {listed(dims)} counts steps; name it draw or time")
        step = rest.pop()
    if run is None and len(dims) == 2 and len(dataset.data_vars) == 1:
        run = rest[0]
    arrays = {}
    for name, variable in dataset.data_vars.items():
        if step in variable.dims:
            ordered = variable.transpose(*(dim for dim in (run, step) if dim in variable.dims), ...)
            leading = 1 + (run in variable.dims)
            for index in np.ndindex(ordered.shape[leading:]):
                place = ", ".join(
                    str(ordered[dim].values[i]) for dim, i in zip(ordered.dims[leading:], index, strict=True)
                )
                arrays[f"{name}[{place}]" if index else str(name)] = ordered.values[(..., *index)]
                check_size(1, len(arrays))
    clock = use_clock and step in dataset.coords and plain_name(str(step)) in ("time", "t")
    table = arrays_table(arrays | ({str(step): dataset[step].values} if clock else {}), options)
    table.time = str(step) if clock else None
    if plain_name(str(step)) == "draw":
        table.row_name = "draw"
    else:
        table.variables = "or clock"
    if table.replication and dataset.indexes.get(run, pd.Index([0, 0])).is_unique:
        table.frame[table.replication] = dataset[run].values[table.frame[table.replication]]
    return table


def groups_table(groups: Mapping[str, "xr.Dataset"], options: Options) -> Table:
    """ArviZ's groups: the posterior, after its warm-up if that was saved."""
    import xarray as xr

    name = find_name(options.section, list(groups), "group") if options.section else "posterior"
    if name not in groups and len(groups) != 1:
        raise InputError(f"there is no posterior group; choose one of {listed(groups)} with --section")
    dataset, warmup = groups.get(name, next(iter(groups.values()))), groups.get(f"warmup_{name}")
    if warmup is None or not warmup.sizes.get("draw"):
        return dataset_table(dataset, options)
    table = dataset_table(xr.concat([warmup, dataset], "draw", data_vars="minimal"), options)
    table.notes.note(f"The first {warmup.sizes['draw']:,} draws are the saved warm-up; they count in the cut.")
    return table


def tree_groups(tree: ArvizData) -> dict[str, "xr.Dataset"]:
    """The non-empty groups of a `DataTree` or an `InferenceData`."""
    if hasattr(tree, "subtree"):
        return {node.name or "/": node.to_dataset() for node in tree.subtree if node.data_vars}
    return {name: tree[name] for name in tree.groups()}
