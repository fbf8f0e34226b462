"""`read`: files, by what they contain and not by their names."""

import io
import os
import sys
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from ..errors import InputError, TransientError
from ..trace import Trace
from .arrays import array_table
from .binary import READERS
from .decoding import read_text
from .objects import ciw_traces, object_table
from .programs import read_program_text
from .series import Loaded, load_table
from .table import MAX_BYTES, Options, Table, check_bytes, check_size, listed, plain_name, unique_names


def read(
    source: Any,
    *,
    column: str | list[str] | None = None,
    time: str | None = None,
    replication: str | None = None,
    held: bool | None = None,
    skip_invalid: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    day_first: bool | None = None,
    section: str | int | None = None,
) -> Any:
    """Read simulation output. Whatever is left as None is found from the data, and said in `Trace.notices`.

    Args:
        source: A path, "-" for standard input, an open file, or a list of these as replications. Or a data
            frame, an xarray or ArviZ object, a NumPyro `MCMC`, or Ciw's records.
        column: The series to read, by name or by position from 1; by default all.
        time: The column of time stamps, or "none".
        replication: The column that names each row's run, or "none".
        held: Whether a value holds until the next stamp, or is one observation for each event.
        skip_invalid: Leave out NaN and infinite values, as is always done with empty cells.
        delimiter: One character, "tab" or "space".
        decimal: "." or ",".
        encoding: Such as "cp1251".
        header: Whether the table has a row of names.
        day_first: Whether 01/02/2024 is in February.
        section: A sheet, a LAMMPS run block, an xvg data set or a netCDF group.

    Returns:
        A `Trace` if there is one series, otherwise a dict of them by name. `analyze` takes either.
    """
    columns = () if column is None else tuple(map(str, column if isinstance(column, list | tuple) else [column]))
    options = Options(
        columns, time, replication, held, skip_invalid, delimiter, decimal, encoding, header, day_first,
        None if section is None else str(section),
    )  # fmt: skip
    traces: dict[str, Trace] = ciw_traces(source) or load(source, options).traces
    return next(iter(traces.values())) if len(traces) == 1 else traces


def load(source: Any, options: Options, horizon: float | None = None) -> Loaded:
    if options.decimal not in (None, ".", ","):
        raise InputError(f'the decimal mark must be "." or ",", not {options.decimal!r}')
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("there is no file to read")
    paths = [Path(one).resolve() for one in sources if isinstance(one, str | os.PathLike)]
    if len(set(paths)) < len(paths):
        raise InputError("a file is given twice, and would count as two replications")
    tables = [_table(one, options) for one in sources]
    if len(tables) == 1:
        return load_table(tables[0], options, horizon=horizon)
    names = [Path(one).name if isinstance(one, str | os.PathLike) else str(index) for index, one in enumerate(sources)]
    joined, key = _join(tables, names if len(set(names)) == len(names) else unique_names(sources))
    return load_table(joined, options, key, horizon)


def _table(source: Any, options: Options) -> Table:
    if isinstance(source, np.ndarray | pd.Series):
        return array_table(np.asarray(source), options)
    if (table := object_table(source, options)) is not None:
        return table
    if not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
        raise InputError(f"cannot read a {type(source).__name__}; pass arrays straight to analyze")
    name = (
        "standard input"
        if source == "-"
        else getattr(source, "name", "the stream")
        if hasattr(source, "read")
        else os.fspath(source)
    )
    try:
        with _open(source) as file:
            return _parse(file, options)
    except TransientError as error:
        raise InputError(f"{name}: {error}") from error
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from error


def _open(source: Any) -> IO[bytes]:
    if hasattr(source, "read") or source == "-":
        stream = sys.stdin.buffer if source == "-" else source
    else:
        stream = open(source, "rb")  # noqa: SIM115
        if stream.seekable():
            return stream
    data = io.BytesIO()
    while data.tell() <= MAX_BYTES and (chunk := stream.read(2**22)):
        data.write(chunk.encode() if isinstance(chunk, str) else chunk)
    return data


def _parse(file: IO[bytes], options: Options) -> Table:
    check_bytes(file.seek(0, os.SEEK_END))
    file.seek(0)
    magic = file.read(8)
    file.seek(0)
    reader = next((reader for mark, reader in READERS.items() if magic.startswith(mark)), None)
    if reader is None:
        notices: list[str] = []
        table = read_program_text(read_text(file, options.encoding, notices), options)
        table.notices[:0] = notices
        return table
    try:
        return reader(file, options)
    except (TransientError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a broken file
        raise InputError(f"the file is damaged or of an unsupported kind ({type(error).__name__}: {error})") from error


def _join(tables: list[Table], names: list[str]) -> tuple[Table, str]:
    """Files as replications, on the columns that all of them have."""
    first = tables[0]
    spelling = {plain_name(column): column for column in first.frame}
    frames = [
        table.frame.rename(columns=lambda name: name if name in first.frame else spelling.get(plain_name(name), name))
        for table in tables
    ]
    shared = [column for column in first.frame if all(column in frame for frame in frames)]
    if not shared:
        raise InputError(f"the files are replications, but share no column; {names[0]} has {listed(first.frame)}")
    check_size(sum(map(len, frames)), len(shared))
    notices = [f"The {len(tables)} files are replications."]
    for notice in dict.fromkeys(notice for table in tables for notice in table.notices):
        having = [name for name, table in zip(names, tables, strict=True) if notice in table.notices]
        notices.append(notice if len(having) == len(names) else f"{', '.join(having)}: {notice}")
    if partial := sorted({column for frame in frames for column in frame} - set(shared)):
        notices.append(f"Left out because some files lack them: {listed(partial)}.")
    key = unique_names([*shared, "file"])[-1]
    frame = pd.concat([frame[shared].assign(**{key: name}) for frame, name in zip(frames, names, strict=True)])
    # Rows are numbered on through the files, since messages name them by number.
    frame = frame.reset_index(drop=True)
    decimals = {table.decimal for table in tables}
    time, run = (name if name in shared else None for name in (first.time, first.replication))
    gaps = all(table.nan_is_gap for table in tables)
    return Table(
        frame, notices, time, run, first.diagnostics, decimals.pop() if len(decimals) == 1 else None, gaps
    ), key
