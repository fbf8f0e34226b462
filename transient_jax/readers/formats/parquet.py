"""Parquet files, through pyarrow."""

from typing import IO

import numpy as np

from ..table import Options, Table, check_bytes, check_size, require, unique_names
from . import ciw


def read(file: IO[bytes], options: Options) -> Table:
    stored = require("pyarrow.parquet", "parquet").ParquetFile(file)
    check_size(stored.metadata.num_rows, stored.metadata.num_columns)
    check_bytes(sum(stored.metadata.row_group(group).total_byte_size for group in range(stored.num_row_groups)))
    columns = stored.read()
    frame = columns.to_pandas(ignore_metadata=True)
    frame.columns = unique_names("index" if name.startswith("__index_level") else name for name in frame.columns)
    written = frame.copy(deep=False)
    for name, column in zip(written, columns.columns, strict=True):
        if frame[name].dtype.kind == "f" and frame[name].isna().sum() > column.null_count:
            # A null is an empty cell, but a NaN is a result, and is marked as text marks it.
            frame[name] = frame[name].mask(frame[name].isna() & np.asarray(column.is_valid()), -np.inf)
    # pandas stores an evenly spaced index as a description, and not as a column.
    for index in (columns.schema.pandas_metadata or {}).get("index_columns", ()):
        named = isinstance(index, dict) and index.get("name") and str(index["name"]) not in frame
        if named and len(steps := range(index["start"], index["stop"], index["step"])) == len(frame):
            frame.insert(0, str(index["name"]), steps)
    return ciw.recognised(Table(frame, cells=lambda: written), options)
