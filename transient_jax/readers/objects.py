"""Objects of other libraries as traces. Plain arrays take a path that imports none of those libraries."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from ..errors import InputError
from ..trace import Trace
from .table import Options, Table, unique_names


def _library(value: Any) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(value).__mro__}


def _is_records(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and hasattr(value[0], "waiting_time")


def ciw_traces(value: Any) -> dict[str, Trace] | None:
    """Each node's waits in order of arrival, from Ciw's records or a list of them for each run."""
    runs = (
        [value]
        if _is_records(value)
        else value
        if isinstance(value, list | tuple) and value and _is_records(value[0])
        else None
    )
    if runs is None:
        return None
    served = [
        sorted((one for one in run if one.record_type == "service"), key=lambda one: one.arrival_date) for run in runs
    ]
    others = sum(map(len, runs)) - sum(map(len, served))
    notices = ["Each served customer's wait is one observation, in order of arrival."]
    notices += [f"{others:,} records of other kinds, such as baulking or reneging, were left out."] * bool(others)
    nodes, traces = sorted({one.node for run in served for one in run}), {}
    if not nodes:
        raise InputError("the records hold no completed service")
    for node in nodes:
        name = "waiting_time" if len(nodes) == 1 else f"waiting_time[{node}]"
        waits, dates = (
            [[float(getattr(one, field)) for one in run if one.node == node] for run in served]
            for field in ("waiting_time", "arrival_date")
        )
        traces[name] = Trace(waits, dates, held=False, name=name, notices=notices)
    return traces


def object_table(value: Any, options: Options) -> Table | None:
    """The table in a data frame, a dict of arrays, an xarray or ArviZ object, or a NumPyro MCMC."""
    libraries = _library(value)
    if not (libraries & {"pandas", "xarray", "arviz", "numpyro"} or isinstance(value, Mapping)):
        return None
    from . import arrays

    if "numpyro" in libraries and hasattr(value, "get_samples"):
        if value.last_state is None:
            raise InputError("the MCMC object has no draws yet; run it first")
        samples = value.get_samples(group_by_chain=True)
        value = samples if isinstance(samples, Mapping) else {"draws": samples}
    if "pandas" in libraries:
        if not hasattr(value, "columns"):
            return None
        frame = value.reset_index(
            drop=not any(value.index.names) or any(name in value.columns for name in value.index.names)
        )
        return Table(frame.set_axis(unique_names(frame.columns), axis=1), nan_is_gap=False)
    if "arviz" in libraries or hasattr(value, "subtree"):
        return arrays.groups_table(arrays.tree_groups(value), options)
    if "xarray" in libraries:
        # As with a pandas Series, a lone array's index is no clock unless it is passed as `times`.
        lone = not hasattr(value, "data_vars")
        return arrays.dataset_table(value.to_dataset(name=value.name or "values") if lone else value, options, not lone)
    if not isinstance(value, Mapping):
        return None
    try:
        return arrays.arrays_table({str(name): np.asarray(array) for name, array in value.items()}, options)
    except ValueError as error:
        raise InputError(f"each entry must be an array, or a Trace if its runs are unequal: {error}") from error


def to_traces(values: Any, times: Any, horizon: Any) -> dict[str, Trace]:
    """The series in whatever was passed to `analyze`, by name."""
    if isinstance(values, str | bytes | PathLike):
        raise InputError("values is a file name or a string; read a file with transient_jax.read first")
    if isinstance(values, Trace):
        traces: dict[str, Trace] | None = {values.name or "": values}
    elif isinstance(values, Mapping) and values and all(isinstance(item, Trace) for item in values.values()):
        traces = {str(name): trace for name, trace in values.items()}
    else:
        traces = ciw_traces(values)
    if traces is not None:
        if times is not None or horizon is not None:
            raise InputError("these values carry their own times, so leave out times and horizon")
        return traces

    options = Options(time=times if isinstance(times, str) else None if times is None else "none")
    table = object_table(values, options)
    if table is None:
        name = getattr(values, "name", None)
        return {"": Trace(values, times, horizon=horizon, name=None if name is None else str(name))}
    from .series import load_table

    if times is None or isinstance(times, str):
        return load_table(table, options, horizon=horizon).traces
    loaded = load_table(table, options)
    return {name: _with_times(trace, times, horizon, loaded.rows[name]) for name, trace in loaded.traces.items()}


def _with_times(trace: Trace, times: Any, horizon: Any, rows: list[np.ndarray]) -> Trace:
    values = trace.values if trace.labels is None else [np.array(trace.labels, object)[run] for run in trace.values]
    if len(rows) > 1 and len(times) == trace.size:
        times = [np.asarray(times)[each] for each in rows]  # a column of a table in long form
    return Trace(values, times, horizon=horizon, name=trace.name, run_names=trace.run_names, notices=trace.notices)
