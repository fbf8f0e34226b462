"""emcee's sampler, its back ends and its HDF5 files, whose chains have the shape (steps, walkers, parameters)."""

from typing import Any

import numpy as np

from ..._naming import find_name, flag, listed
from ...errors import InputError
from ..table import Options, Table, check_bytes
from .arrays import arrays_table


def _table(chain: np.ndarray, log_prob: np.ndarray, names: dict[str, Any], options: Options) -> Table:
    walkers_first = np.swapaxes(chain, 0, 1)
    arrays = {name: walkers_first[..., index] for name, index in names.items()} or {"parameter": walkers_first}
    table = arrays_table(arrays | {"log_prob": log_prob.T}, options)
    table.row_name = "step"
    table.notes.assume(
        f"The {chain.shape[1]} walkers are taken as replications, though they are not quite independent."
    )
    return table


def from_sampler(sampler: Any, options: Options) -> Table:
    if not sampler.iteration:
        raise InputError("the sampler has no steps yet; run it first")
    return _table(sampler.get_chain(), sampler.get_log_prob(), getattr(sampler, "parameter_names", None) or {}, options)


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
    check_bytes(sum(group[name].nbytes * steps // max(len(group[name]), 1) for name in ("chain", "log_prob")))
    return _table(group["chain"][:steps], group["log_prob"][:steps], {}, options)
