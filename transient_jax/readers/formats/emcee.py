"""emcee's sampler, its back ends and its HDF5 files, whose chains have the shape (steps, walkers, parameters)."""

from typing import Any

import numpy as np

from ..._naming import find_name, flag, listed, unique_names, without
from ...errors import InputError
from ..table import Options, Table, check_bytes
from .arrays import arrays_table

_STORED = ("chain", "log_prob", "blobs")


def _table(stored: list[np.ndarray], names: dict[str, Any], options: Options) -> Table:
    """`stored` has the chain, the log_prob and any blobs."""
    chain, log_prob, *blobs = (np.swapaxes(array, 0, 1) for array in stored)
    arrays = {name: chain[..., index] for name, index in names.items()} or {"parameter": chain}
    arrays["log_prob"] = log_prob
    for blob in blobs:
        fields = {field: blob[field] for field in blob.dtype.names or ()} or {"blobs": blob}
        arrays = dict(zip(unique_names([*arrays, *fields]), [*arrays.values(), *fields.values()], strict=True))
    objects = [name for name, array in arrays.items() if array.dtype.kind == "O"]
    table = arrays_table(without(arrays, *objects), options)
    if objects:
        table.notes.skip(f"the blobs {listed(objects)} hold Python objects; give the sampler a blobs_dtype")
    table.row_name = "step"
    table.notes.assume(f"The {len(chain)} walkers are taken as replications, though they are not quite independent.")
    return table


def from_sampler(sampler: Any, options: Options) -> Table:
    if not sampler.iteration:
        raise InputError("the sampler has no steps yet; run it first")
    stored = [values for name in _STORED if (values := sampler.get_value(name)) is not None]
    return _table(stored, getattr(sampler, "parameter_names", None) or {}, options)


def from_hdf5(stored: Any, options: Options) -> Table | None:
    """None if no group of the open file is emcee's."""
    groups = [name for name in stored if {"nwalkers", "iteration"} <= set(stored[name].attrs)]
    if not groups:
        return None
    if len(groups) > 1 and options.section is None:
        raise InputError(
            f"the file has the emcee runs {listed(groups)}; choose one, as with {flag('section', groups[0])}"
        )
    group = stored[find_name(options.section or groups[0], groups, "group")]
    steps = int(group.attrs["iteration"])  # room is made in advance, so later rows are zeros
    present = [name for name in _STORED if name in group]
    check_bytes(sum(group[name].nbytes * steps // max(len(group[name]), 1) for name in present))
    return _table([group[name][:steps] for name in present], {}, options)
