"""NumPy, Excel, Parquet and netCDF files. Sizes are read from their headers before any data."""

import csv
import io
import math
import zipfile
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import IO

import numpy as np

from ..errors import InputError
from .arrays import array_table, arrays_table, groups_table, tree_groups
from .delimited import read_delimited
from .table import MAX_CELLS, Options, Table, check_bytes, check_size, find_name, listed, require, unique_names

Reader = Callable[[IO[bytes], Options], Table]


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


def _npy(file: IO[bytes], options: Options) -> Table:
    return array_table(_array(file), options)


def _zip(file: IO[bytes], options: Options) -> Table:
    with zipfile.ZipFile(file) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            return _excel(file, options)
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError("this zip archive is neither .npz nor .xlsx; unpack it first")
        check_size(1, len(names))
        arrays = {name.removesuffix(".npy"): _array(archive.open(name)) for name in names}
    return array_table(arrays["arr_0"], options) if list(arrays) == ["arr_0"] else arrays_table(arrays, options)


def _excel(file: IO[bytes], options: Options) -> Table:
    book = require("openpyxl", "excel").load_workbook(file, read_only=True, data_only=True)
    sizes = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong size, or none
        sizes[sheet.title] = sum(any(cell is not None for cell in row) for row in islice(sheet.values, 1000))
    name = find_name(options.section, list(sizes), "sheet") if options.section else max(sizes, key=sizes.__getitem__)
    # As text, a sheet gets the same search for titles, headers and gaps as any other table.
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for count, row in enumerate(book[name].iter_rows(values_only=True)):
        check_size(count, len(row))
        writer.writerow([" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row])
    table = read_delimited(text.getvalue().encode(), replace(options, delimiter="\t"))
    if len(sizes) > 1 and not options.section:
        table.notices.append(f"Sheet {name!r}, the first long one of {listed(sizes)}, was used. Choose with --section.")
    return table


def _parquet(file: IO[bytes], options: Options) -> Table:
    stored = require("pyarrow.parquet", "parquet").ParquetFile(file)
    check_size(stored.metadata.num_rows, stored.metadata.num_columns)
    check_bytes(sum(stored.metadata.row_group(group).total_byte_size for group in range(stored.num_row_groups)))
    frame = stored.read().to_pandas(ignore_metadata=True)
    frame.columns = unique_names("index" if name.startswith("__index_level") else name for name in frame.columns)
    return Table(frame)


def _netcdf(file: IO[bytes], options: Options) -> Table:
    import h5py
    import xarray as xr

    sizes: list[int] = []
    with h5py.File(file) as stored:
        stored.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    check_bytes(sum(sizes))
    file.seek(0)
    with xr.open_datatree(file, engine="h5netcdf") as tree:  # type: ignore[arg-type]
        return groups_table(tree_groups(tree.load()), options)


def _classic_netcdf(file: IO[bytes], options: Options) -> Table:
    import xarray as xr

    return groups_table({"/": xr.load_dataset(file, engine="scipy")}, options)  # type: ignore[arg-type]


def _old_excel(file: IO[bytes], options: Options) -> Table:
    raise InputError("this is an old .xls or a protected workbook; save it as .xlsx or CSV")


READERS: dict[bytes, Reader] = {
    b"\x93NUMPY": _npy,
    b"PK\x03\x04": _zip,
    b"PAR1": _parquet,
    b"\x89HDF": _netcdf,
    b"CDF\x01": _classic_netcdf,
    b"CDF\x02": _classic_netcdf,
    b"\xd0\xcf\x11\xe0": _old_excel,
}
