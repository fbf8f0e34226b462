"""Named arrays, xarray and ArviZ objects, as a table with a row for each step of each run."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._naming import find_name, flag, listed, plain_name, unique_names
from ...errors import InputError
from ...trace.doubts import named_as_divergent, of_divergences
from ...trace.labelled import unstacked
from ...trace.leaves import Layout, entry_name, runs_first
from ...trace.names import RUN_NAME, STEP_DIMENSIONS, SUPERCHAIN, UNNAMED_ARRAY, bare_name, may_have_a_role
from ...trace.trees import Axes
from .. import table as limits
from ..table import Notes, Options, Table, check_bytes, columns_to_read

if TYPE_CHECKING:
    import xarray as xr


def _asked(names: Iterable[str], options: Options) -> list[str]:
    """The variables that the chosen columns, such as "theta[3]", belong to."""
    stems = {plain_name(one.split("[")[0]) for one in options.columns}
    return [name for name in names if plain_name(name.split("[")[0]) in stems]


def variables_to_read(sizes: Mapping[str, int], options: Options) -> list[str]:
    """Given each one's size in bytes: all of them, or if that is too much, those that were asked for."""
    asked = _asked(sizes, options)
    too_much = sum(sizes.values()) > limits.MAX_BYTES or len(sizes) > limits.MAX_COLUMNS
    names = [name for name in sizes if name in asked or may_have_a_role(name)] if asked and too_much else list(sizes)
    check_bytes(sum(sizes[name] for name in names))
    return names


def plain_arrays_table(arrays: Mapping[str, np.ndarray], options: Options) -> Table:
    """Arrays whose axes have no names, as in a dict or an .npz file."""
    if _are_runs(arrays, options):
        return _table_of_runs(arrays, options)
    return replace(arrays_table(runs_first(arrays, options.axes), options), variables="or clock")


def _are_runs(arrays: Mapping[str, np.ndarray], options: Options) -> bool:
    """Whether they are as np.savez(*runs) leaves them: unnamed, alike but for their length, and with no clock."""
    chosen = options.replication == "none" or options.time not in (None, "none") or _asked(arrays, options)
    if chosen or len(arrays) < 2 or not all(map(UNNAMED_ARRAY.fullmatch, arrays)):
        return False
    if not all(one.ndim and len(one) > max(one.shape[1:], default=1) for one in arrays.values()):
        return False
    kinds = {(one.shape[1:], one.dtype.kind in "biuf", bool((one[1:] > one[:-1]).all())) for one in arrays.values()}
    return len(kinds) == 1


def _table_of_runs(runs: Mapping[str, np.ndarray], options: Options) -> Table:
    table = arrays_table({"values": np.concatenate(list(runs.values()))[None]}, options)
    sizes = [len(run) for run in runs.values()]
    table.notes.assume(f"The {len(runs):,} unnamed arrays are replications (--replication none makes each a series).")
    return replace(
        table,
        frame=table.frame.assign(run=np.repeat(list(runs), sizes)),
        replication="run",
        steps=0,
        row_numbers=np.concatenate([np.arange(size) for size in sizes]),
    )


def arrays_table(arrays: Mapping[str, np.ndarray], options: Options) -> Table:
    """Each array is (steps,), (runs, steps) or (runs, steps, ...). Those of the commonest length are used."""
    layout = Layout.of(arrays, _asked(arrays, options))
    runs, steps = layout.runs, layout.steps
    chosen = columns_to_read(list(layout.places), runs * steps, options, may_have_a_role)
    columns = {label: _native(layout.values(label).ravel()) for label in chosen}
    run = None
    if runs > 1:
        run = unique_names([*columns, "run"])[-1]
        columns[run] = np.repeat(np.arange(runs), steps)
    return Table(
        pd.DataFrame(columns, copy=False),
        Notes(notices=layout.notices, doubts=layout.doubts),
        replication=run,
        by=(),
        diagnostics=layout.shared_rows,
        variables=True,
        own_sections=True,
        nan_is_gap=False,
        header=list(layout.places) if len(chosen) < len(layout.places) else None,
        row_numbers=np.tile(np.arange(steps), runs),
        one_table=False,
        steps=steps,
    )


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


def _axes(dataset: "xr.Dataset", stated: str | None) -> tuple[Hashable | None, Hashable]:
    """The dimensions of the runs and the steps, by name. Else as `stated`, or the first of two is the runs."""
    dims = max((list(variable.dims) for variable in dataset.data_vars.values()), key=len, default=[])
    if not dims:
        raise InputError("the data are empty")
    named = {plain_name(str(dim)): dim for dim in dataset.dims}
    step = next((named[name] for name in STEP_DIMENSIONS if name in named), None)
    # Beside a sampler's draws, a dimension such as "trial" belongs to the model.
    runs = ["chain", "walker"] if "draw" in named else ["chain", *filter(RUN_NAME.fullmatch, named)]
    run = next((named[name] for name in runs if name in named), None)
    if step is not None:
        return run, step
    if stated is not None and len(kinds := Axes.parse(stated).kinds) <= len(dims):
        return dims[kinds.index("runs")] if "runs" in kinds else None, dims[kinds.index("steps")]
    rest = [dim for dim in dims if dim != run]
    if len(rest) not in ((1,) if run else (1, 2)):
        raise InputError(f"cannot tell which of the dimensions {listed(dims)} counts steps; name it draw or time")
    return rest[0] if run is None and len(rest) == 2 and len(dataset.data_vars) == 1 else run, rest[-1]


def _needed(dataset: "xr.Dataset", options: Options) -> "xr.Dataset":
    names = {str(name): name for name in dataset.data_vars}
    wanted = variables_to_read({text: dataset[name].nbytes for text, name in names.items()}, options)
    return dataset if len(wanted) == len(names) else dataset[[names[text] for text in wanted]]


def _with_one_axis_of_chains(dataset: "xr.Dataset") -> "xr.Dataset":
    """Superchains sample one law, so their chains must all agree."""
    nesting = [dim for dim in dataset.dims if SUPERCHAIN.fullmatch(bare_name(str(dim)))]
    if not nesting or "chain" not in dataset.dims:
        return dataset
    joined = dataset.rename(chain="_inner").stack(chain=[*nesting, "_inner"], create_index=False)
    return joined.drop_vars([*nesting, "_inner"], errors="ignore")


def dataset_table(dataset: "xr.Dataset", options: Options, use_clock: bool = True) -> Table:
    dataset = _with_one_axis_of_chains(unstacked(_needed(dataset, options)))
    run, step = _axes(dataset, options.axes)
    arrays = {}
    for name, variable in dataset.data_vars.items():
        if step in variable.dims:
            ordered = variable.transpose(*(dim for dim in (run, step) if dim in variable.dims), ...)
            leading = 1 + (run in variable.dims)
            values, labels = ordered.values, [list(map(str, ordered[dim].values)) for dim in ordered.dims[leading:]]
            for index in np.ndindex(ordered.shape[leading:]):
                place = [own[i] for own, i in zip(labels, index, strict=True)]
                arrays[entry_name(str(name), place)] = values[(..., *index)]
    clock = None
    if use_clock and step in dataset.coords and plain_name(str(step)) in ("time", "t"):
        clock = str(step)
        arrays[clock] = dataset[step].values
    table = replace(arrays_table(arrays, options), time=clock)
    if plain_name(str(step)) == "draw":
        table.row_name = "draw"
    else:
        table.variables = "or clock"
    if table.replication and dataset.indexes.get(run, pd.Index([0, 0])).is_unique:
        table.frame[table.replication] = dataset[run].values[table.frame[table.replication]]
    return table


def groups_table(groups: Mapping[str, "xr.Dataset"], options: Options) -> Table:
    """ArviZ's groups: the posterior, after its warm-up if that was saved."""
    name = find_name(options.section, list(groups), "group") if options.section else "posterior"
    if name not in groups and len(groups) != 1:
        example = flag("section", next(iter(groups), "NAME"))
        raise InputError(f"there is no posterior group; choose one of {listed(groups)}, as with {example}")
    table = _after_its_warmup(groups.get(name, next(iter(groups.values()))), groups.get(f"warmup_{name}"), options)
    statistics = groups["sample_stats"].data_vars if name == "posterior" and "sample_stats" in groups else {}
    if count := sum(int(flags.sum()) for key, flags in statistics.items() if named_as_divergent(str(key))):
        table.notes.doubts.append(of_divergences(count))
    return table


def _after_its_warmup(dataset: "xr.Dataset", warmup: "xr.Dataset | None", options: Options) -> Table:
    import xarray as xr

    if warmup is None or not warmup.sizes.get("draw"):
        return dataset_table(dataset, options)
    dataset = _needed(dataset, options)
    drawn = [name for name, variable in dataset.data_vars.items() if "draw" in variable.dims]
    late = [name for name in drawn if name not in warmup and dataset[name].dtype.kind in "biuf"]
    # In these, NaN is to mark the warm-up alone. So a NaN among their draws is marked as text marks it.
    dataset = dataset.assign({name: dataset[name].astype(float).fillna(np.inf) for name in late})
    filler = {name: dataset[name].isel(draw=0, drop=True) * np.nan * xr.ones_like(warmup["draw"]) for name in late}
    warmup = warmup[[name for name in drawn if name in warmup]].assign(filler)
    table = dataset_table(xr.concat([warmup, dataset], "draw", data_vars="minimal"), options)
    table.declare_warmup(warmup.sizes["draw"])
    table.late_columns = tuple(column for column in table.frame if column.partition("[")[0] in late)
    if late:
        table.notes.assume(f"The saved warm-up lacks {listed(late)}, whose cut counts from the first draw after it.")
    return table
