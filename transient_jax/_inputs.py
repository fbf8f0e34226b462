"""Whatever is passed to `analyze`, as traces. The readers, and so pandas, are imported only for a table."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import jax
import numpy as np

from ._types import Moment, Times
from .errors import InputError
from .trace import Trace
from .trace.labelled import is_records, libraries_of
from .trace.leaves import host_leaves, is_table, runs_first, traces_of_arrays, with_its_period
from .trace.orientation import check_orientation
from .trace.trees import Axes, is_tree, named_leaves

_LIBRARIES = {"pandas", "xarray", "arviz", "numpyro", "emcee", "pyarrow", "polars"}


def to_traces(values: Any, times: Any, horizon: Moment | Times | None, axes: str | None = None) -> dict[str, Trace]:
    """The series in `values`, by name."""
    if isinstance(values, str | bytes | PathLike):
        raise InputError("values is a file name or a string; read a file with transient_jax.read first")
    if (traces := _with_own_times(values)) is not None:
        if times is not None or horizon is not None:
            raise InputError("these values carry their own times, so leave out times and horizon")
        return traces

    order = None if axes is None else Axes.parse(axes)
    if order is not None and getattr(times, "ndim", 0) == 2:
        times = order.runs_first(times)
    if libraries_of(values) & _LIBRARIES:
        traces = _of_table(values, times, horizon, axes)
    elif isinstance(values, Mapping) or is_tree(values, order):
        traces = _of_tree(values, times, horizon, axes, order)
    elif axes is not None:
        traces = _of_tree({"values": values}, times, horizon, axes, order)
    else:
        if isinstance(values, np.ndarray | jax.Array):
            check_orientation(values, "values")
        traces = _of_one_series(values, times, horizon)
    for trace in traces.values():
        trace.provenance = replace(trace.provenance, axes=axes)
    return traces


def _with_own_times(values: Any) -> dict[str, Trace] | None:
    """Traces, or Ciw's records of one run or of several; None for anything else."""
    if isinstance(values, Trace):
        return {values.name or "": values}
    if isinstance(values, Mapping) and values and all(isinstance(item, Trace) for item in values.values()):
        return {str(name): trace for name, trace in values.items()}
    if is_records(values) or (isinstance(values, list | tuple) and values and is_records(values[0])):
        from .readers.files import load
        from .readers.table import Options

        return load(values, Options()).traces
    return None


def _of_one_series(values: Any, times: Any, horizon: Moment | Times | None) -> dict[str, Trace]:
    name = getattr(values, "name", None)
    return {"": with_its_period(values, times=times, horizon=horizon, name=name)}


def _of_tree(
    tree: Any, times: Any, horizon: Moment | Times | None, axes: str | None, order: Axes | None
) -> dict[str, Trace]:
    leaves = named_leaves(tree, order)
    if isinstance(times, str) or any(libraries_of(leaf) & _LIBRARIES for leaf in leaves.values()):
        return _of_table(tree, times, horizon, axes)
    arrays, notices = host_leaves(leaves)
    if is_table(arrays, axes):
        return _of_table(tree, times, horizon, axes)
    return traces_of_arrays(runs_first(arrays, axes), times, horizon, notices)


def _of_table(values: Any, times: Any, horizon: Moment | Times | None, axes: str | None) -> dict[str, Trace]:
    from .readers.meaning.series import load_table
    from .readers.objects import object_table
    from .readers.table import Options

    has_own_clock = times is None or isinstance(times, str)
    options = Options(time=times if has_own_clock else "none", axes=axes)
    if (table := object_table(values, options)) is None:  # such as a pandas Series whose index says nothing
        return _of_one_series(values, times, horizon)
    if has_own_clock:
        return load_table(table, options, horizon=horizon).traces
    traces = load_table(table, options).traces
    return {name: _with_times(trace, times, horizon, len(table.frame)) for name, trace in traces.items()}


def _with_times(trace: Trace, times: Any, horizon: Moment | Times | None, table_rows: int) -> Trace:
    values = trace.values if trace.labels is None else [np.array(trace.labels, object)[run] for run in trace.values]
    if len(times) == table_rows and np.ndim(times) == 1:
        times = [np.asarray(times)[each] for each in trace.provenance.rows]  # a column of a table in long form
    timed = Trace(values, times, horizon=horizon, name=trace.name, run_names=trace.run_names, notices=trace.notices)
    timed.period, timed.exceeds_period, timed.provenance = trace.period, trace.exceeds_period, trace.provenance
    timed.doubts = trace.doubts
    timed.units = timed.units._replace(value=trace.units.value)
    return timed
