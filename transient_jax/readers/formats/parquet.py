"""Parquet files, through pyarrow."""

from typing import IO

import numpy as np

from ..._naming import unique_names
from ...trace.names import may_have_a_role
from ..table import Options, Table, check_bytes, columns_to_read, require
from .recognise import recognised


def read(file: IO[bytes], options: Options) -> Table:
    stored = require("pyarrow.parquet", "parquet").ParquetFile(file)
    header, groups = stored.schema_arrow.names, list(map(stored.metadata.row_group, range(stored.num_row_groups)))
    chosen = columns_to_read(header, stored.metadata.num_rows, options, may_have_a_role)
    check_bytes(sum(group.total_byte_size for group in groups) * len(chosen) // max(len(header), 1))
    columns = stored.read(chosen if len(chosen) < len(header) else None)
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
    return recognised(Table(frame, cells=lambda: written, header=header if len(chosen) < len(header) else None))
