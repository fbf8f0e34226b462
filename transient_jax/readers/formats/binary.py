"""NumPy, netCDF and HDF5 files. Sizes are read from their headers before any data."""

import math
import zipfile
from typing import IO

import numpy as np

from ...errors import InputError
from ...trace.labelled import tree_groups
from ..table import MAX_CELLS, Options, Table, check_bytes, check_size
from . import emcee
from .arrays import array_table, groups_table, plain_arrays_table, variables_to_read


def _array(file: IO[bytes]) -> np.ndarray:
    first_version = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise InputError("the array holds Python objects, and pickles are never read; save it as numbers or strings")
    check_bytes(math.prod(shape) * dtype.itemsize)
    check_size(max(shape, default=0), 1)
    if math.prod(shape) > MAX_CELLS:
        check_size(1, math.inf)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def read_npy(file: IO[bytes], options: Options) -> Table:
    return array_table(_array(file), options)


def read_npz(file: IO[bytes], options: Options) -> Table:
    with zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError("this zip archive is neither .npz nor .xlsx; unpack it first")
        sizes = {name.removesuffix(".npy"): archive.getinfo(name).file_size for name in names}
        names = [f"{name}.npy" for name in variables_to_read(sizes, options)]
        arrays = {name.removesuffix(".npy"): _array(archive.open(name)) for name in names}
    return array_table(arrays["arr_0"], options) if list(arrays) == ["arr_0"] else plain_arrays_table(arrays, options)


def read_hdf5(file: IO[bytes], options: Options) -> Table:
    import h5py
    import xarray as xr

    with h5py.File(file) as stored:
        if table := emcee.from_hdf5(stored, options):
            return table
    file.seek(0)
    # The variables stay on disk until `groups_table` has chosen among them.
    with xr.open_datatree(file, engine="h5netcdf") as tree:  # type: ignore[arg-type]
        return groups_table(tree_groups(tree), options)


def read_classic_netcdf(file: IO[bytes], options: Options) -> Table:
    import xarray as xr

    return groups_table({"/": xr.load_dataset(file, engine="scipy")}, options)  # type: ignore[arg-type]
