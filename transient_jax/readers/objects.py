"""Data frames, samplers and other libraries' objects as tables."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import jax
import numpy as np
import pandas as pd

from .._naming import unique_names
from ..errors import InputError
from ..trace import FEWEST_VALUES
from ..trace.doubts import of_divergences
from ..trace.labelled import is_records, libraries_of, stacked_dimensions, tree_groups
from ..trace.leaves import host_leaves
from ..trace.names import CLOCK, RUN_NAME, bare_name, may_have_a_role
from ..trace.trees import Axes, host_array, is_tree, named_leaves
from .formats import arrays, ciw, emcee
from .formats.recognise import recognised
from .table import Options, Table

_NOT_PLAIN = (Fraction, jax.Array, np.ndarray, list, dict, set)  # as the cells of a frame


def object_table(value: Any, options: Options) -> Table | None:
    """The table in a data frame, a pytree of arrays, an xarray or ArviZ object, a sampler, or Ciw's records."""
    libraries = libraries_of(value)
    axes = None if options.axes is None else Axes.parse(options.axes)
    if is_records(value):
        return ciw.from_records(value)
    if "emcee" in libraries and hasattr(value, "get_chain"):
        return emcee.from_sampler(value, options)
    if libraries & {"pyarrow", "polars"} and hasattr(value, "columns"):
        return object_table(value.to_pandas(), options)
    if "numpyro" in libraries and hasattr(value, "get_samples"):
        if value.last_state is None:
            raise InputError("the MCMC object has no draws yet; run it first")
        samples = value.get_samples(group_by_chain=True)
        named = named_leaves(samples) if is_tree(samples) else {"draws": samples}
        table = arrays.arrays_table({name: host_array(array) for name, array in named.items()}, options)
        table.row_name = "draw"
        if value.last_state is value.post_warmup_state:  # only `warmup` has run, and these are its draws
            table.declare_warmup(value.num_warmup)
        elif count := int(np.sum(value.get_extra_fields().get("diverging", 0))):
            table.notes.doubts.append(of_divergences(count))
        return table
    if "pandas" in libraries:
        frame = _with_its_index(value, options)
        return None if frame is None else recognised(_frame_table(frame, value.index, options))
    if "arviz" in libraries or hasattr(value, "subtree"):
        return arrays.groups_table(tree_groups(value), options)
    if "xarray" in libraries:
        # As with a pandas Series, a lone array's index is no clock unless it is passed as `times`.
        lone = not hasattr(value, "data_vars")
        return arrays.dataset_table(value.to_dataset(name=value.name or "values") if lone else value, options, not lone)
    if not (isinstance(value, Mapping) or is_tree(value, axes)):
        return None
    leaves = named_leaves(value, axes)
    if (stacked := _stacked_chains(leaves)) is not None:
        return object_table(stacked, options)
    named, notices = host_leaves(leaves)
    table = arrays.plain_arrays_table(named, options)
    table.notes.notices += notices
    return table


def _frame_table(frame: Any, index: Any, options: Options) -> Table:
    """`index` is the one that the user's data had."""
    frame = frame.set_axis(unique_names(frame.columns), axis=1)
    for name in frame.columns[frame.dtypes == "O"]:
        if any(issubclass(kind, _NOT_PLAIN) for kind in set(map(type, frame[name]))):
            frame = frame.assign(**{name: np.array([_plain_cell(cell) for cell in frame[name]], object)})
    table = Table(frame, nan_is_gap=False)
    if _starts_again(index) and options.replication is None and not any(map(may_have_a_role, frame)):
        table.replication = unique_names([*frame, "run"])[-1]
        table.frame = frame.assign(**{table.replication: np.cumsum(index == 0) - 1})
        table.notes.assume("The index starts again, so its stretches are replications (ignore_index=True joins them).")
    return table


def _starts_again(index: Any) -> bool:
    """Whether an index counts the rows of several runs, as pd.concat leaves it."""
    if index.dtype.kind != "i" or index.name is not None or index[:2].tolist() != [0, 1]:
        return False
    firsts = np.flatnonzero(index == 0)
    counts_on = ((np.diff(index) == 1) | (index[1:] == 0)).all()
    return bool(len(firsts) > 1 and counts_on and np.median(np.diff(firsts, append=len(index))) >= FEWEST_VALUES)


def _plain_cell(cell: Any) -> Any:
    """A number for a fraction or an array's scalar. A list or an array becomes text, as it would be in a file."""
    if not isinstance(cell, _NOT_PLAIN):
        return cell
    if isinstance(cell, Fraction):
        return float(cell)
    return cell.item() if getattr(cell, "ndim", None) == 0 else str(cell)  # type: ignore[union-attr]


def _stacked_chains(leaves: dict[str, Any]) -> Any:
    """As one frame or dataset, if all have the runs and the steps in an index, which plain arrays would lose."""

    def is_stacked(leaf: Any) -> bool:
        if "xarray" in libraries_of(leaf):
            return bool(stacked_dimensions(leaf))
        return isinstance(leaf, pd.Series) and _has_runs_and_steps(leaf.index)

    if not (stacked := [name for name, leaf in leaves.items() if is_stacked(leaf)]):
        return None
    first = leaves[stacked[0]]
    if len(stacked) == len(leaves) and all(type(leaf) is type(first) for leaf in leaves.values()):
        if not isinstance(first, pd.Series):
            import xarray as xr

            return xr.Dataset(leaves)
        if all(leaf.index.equals(first.index) for leaf in leaves.values()):
            return pd.DataFrame(leaves)
    raise InputError(f"{stacked[0]!r} has several runs in its index, and not all the others do; analyse it apart")


def _has_runs_and_steps(index: Any) -> bool:
    """Whether an index has a level that is named like a run, or is as pandas makes it for runs under keys."""
    if index.nlevels > 1 and any(RUN_NAME.fullmatch(bare_name(str(name))) for name in index.names):
        return True
    return index.nlevels == 2 and not any(index.names) and index.levshape[0] < index.levshape[1]


def _with_its_index(value: Any, options: Options) -> Any:
    """A frame or a `Series` as a frame whose columns include an index that says something; None for plain values."""
    if (index := getattr(value, "index", None)) is None:
        return None
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    dated = index.dtype.kind in "mM" and options.time is None
    if not hasattr(value, "columns"):
        # Even stamps, and months, would change nothing but the unit of the cut.
        rising = dated and index.is_monotonic_increasing and not hasattr(value.index, "to_timestamp")
        uneven = rising and index.to_series().diff().nunique() > 1
        has_runs = _has_runs_and_steps(index) or _starts_again(index)
        if not (uneven or (has_runs and options.time is None)):
            return None
        value = value.to_frame("values" if value.name is None else value.name)
    if not any(index.names):
        if dated and not any(CLOCK.fullmatch(bare_name(str(name))) for name in value.columns):
            value = value.set_axis(index).rename_axis("time")
        elif _has_runs_and_steps(index):
            value = value.droplevel(1).rename_axis("run")
    names = value.index.names
    return value.reset_index(drop=not any(names) or any(name in value.columns for name in names))
