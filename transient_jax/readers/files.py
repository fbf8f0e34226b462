"""`read`: files, by what they contain and not by their names."""

import io
import os
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, Literal, TypedDict, Unpack, overload

import numpy as np
import pandas as pd

from .._naming import listed, unique_names
from .._types import Moment
from ..errors import InputError, TooFewValues, TransientError
from ..trace import Trace
from ..trace.labelled import is_records
from ..trace.shortening import ended_at
from ..trace.trees import host_array
from .formats import BINARY_READERS, read_text_format
from .formats.arrays import array_table
from .meaning.joining import load_tables
from .meaning.pieces import into_runs
from .meaning.series import Loaded, load_table
from .objects import object_table
from .table import MAX_BYTES, Notes, NotStarted, Options, Table, check_bytes
from .text.decoding import read_text


class Keywords(TypedDict, total=False):
    ignore: str | list[str] | None
    time: str | None
    replication: str | None
    held: bool | None
    skip_invalid: bool
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    header: bool | None
    day_first: bool | None
    durations: str | None
    section: str | int | None
    weight: str | int | None
    period: float | str | Mapping[str, float | str] | None
    axes: str | None
    between: tuple[str, str] | None
    until: Moment | str | None
    missing: float | str | list[float] | None


@overload
def read(source: object, *, column: str, by: Literal["none"] | None = None, **keywords: Unpack[Keywords]) -> Trace: ...
@overload
def read(
    source: object,
    *,
    column: str | list[str] | None = None,
    by: str | list[str] | None = None,
    **keywords: Unpack[Keywords],
) -> Trace | dict[str, Trace]: ...
def read(
    source: object,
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
    by: str | list[str] | None = None,
    weight: str | int | None = None,
    period: float | str | Mapping[str, float | str] | None = None,
    axes: str | None = None,
    between: tuple[str, str] | None = None,
    ignore: str | list[str] | None = None,
    until: Moment | str | None = None,
    missing: float | str | list[float] | None = None,
    durations: str | None = None,
) -> Trace | dict[str, Trace]:
    """Read simulation output. Whatever is left as None is found from the data, and said in `Trace.notices`.

    Args:
        source: A path, "-" for standard input, an open file, or a list of these: replications, or pieces of one
            run if their clocks continue one another. Or a data frame, an array or a dict of them, an xarray or ArviZ
            object, a NumPyro `MCMC`, an emcee sampler, or Ciw's records.
        column: The series to read, by name or by position from 1; by default all.
        time: The column of time stamps, or "none".
        replication: The column that names each row's run, or "none". "file" makes each of several files a run.
        held: Whether a value holds until the next stamp, or is one observation for each event.
        skip_invalid: Leave out NaN, infinite values and words among numbers, as is always done with empty cells.
        delimiter: One character, "tab" or "space".
        decimal: "." or ",".
        encoding: Such as "cp1251".
        header: Whether the table has a row of names.
        day_first: Whether 01/02/2024 is in February.
        section: A sheet, a LAMMPS run block, an AMBER TI region, an xvg data set, a netCDF or HDF5 group, or one of
            the runs that follow one another in a file.
        by: The columns that tell apart different things, such as resources or scenarios, each of which gets its own
            series. "file" does that for several files, and "none" pools everything.
        weight: The column that says how many steps each row counts for, or "none".
        period: For angles: 360, "2pi" or "none" for every series, or a dict of these by name.
        axes: What the axes of an array or a table count, such as "runs,steps" for a run in each row.
        between: In an event log, two events. The series is the time from the first to the second.
        ignore: Columns that are not output, such as a counter or a step size, and are to be left out.
        until: The last time stamp to read; with no clock, how many values of each run. It cuts off a wind-down.
        missing: Numbers that stand for no value, such as -1, or "none". Those that only seem to are left out too, but
            their series is then not steady.
        durations: Whether 4:05 is "h:m" or "m:s".

    Returns:
        A `Trace` if there is one series, otherwise a dict of them by name. `analyze` takes either. A type checker
        takes one `column` to give one series, which it does unless the table turns out to hold several groups.

    Raises:
        InputError: If the source cannot be read, or could be read in two ways that give different answers.
    """
    keywords = dict(locals())
    traces = load(keywords.pop("source"), options_of(**keywords)).traces
    return next(iter(traces.values())) if len(traces) == 1 else traces


def options_of(column: object = None, **keywords: Any) -> Options:
    """From the keywords of `read`."""
    given = {name: value for name, value in keywords.items() if value is not None}
    if isinstance(period := given.get("period"), Mapping):
        given["period"] = [f"{name}={one}" for name, one in period.items()]
    for name in given.keys() & {"ignore", "by", "period", "between", "missing"}:
        given[name] = _texts(given[name])
    for name in given.keys() & {"section", "weight", "axes"}:
        given[name] = ",".join(_texts(given[name]))
    if "between" in given and len(given["between"]) != 2:
        raise InputError(f"between must name two events, not {keywords['between']!r}")
    return Options(columns=_texts(column), **given)


def _texts(given: object) -> tuple[str, ...]:
    return () if given is None else tuple(map(str, given if isinstance(given, list | tuple) else [given]))


def load(source: object, options: Options, horizon: float | None = None) -> Loaded:
    return interpreted(read_tables(source, options), options, horizon)


def read_tables(source: object, options: Options) -> dict[str, Table]:
    """By the short name of each file. One that has no rows, among others that do, is noted and left out."""
    if options.decimal not in (None, ".", ","):
        raise InputError(f'the decimal mark must be "." or ",", not {options.decimal!r}')
    if options.durations not in (None, "h:m", "m:s"):
        raise InputError(f'durations must be "h:m" or "m:s", not {options.durations!r}')
    sources = list(source) if isinstance(source, list | tuple) and not is_records(source) else [source]
    if not sources:
        raise InputError("there is no file to read")
    paths = [Path(one).resolve() for one in sources if isinstance(one, str | os.PathLike)]
    if len(set(paths)) < len(paths):
        raise InputError("a file is given twice, and would count as two replications")
    tables, empty = {}, []
    for name, one in zip(_short_names(sources), sources, strict=True):
        try:
            tables[name] = _table(one, options)
        except TooFewValues as error:
            empty.append(name)
            if options.live or isinstance(error, NotStarted) or len(empty) == len(sources):
                raise
    if not empty:
        return tables
    # A piece that is empty loses nothing, but a replication that died might have differed from the others.
    trial = {name: replace(table, notes=Notes()) for name, table in tables.items()}
    is_one_run = len(tables) > 1 and len(into_runs(trial, options)) == 1
    cause = f"Left out for having no rows: {listed(empty)}."
    for table in tables.values():
        if is_one_run:
            table.notes.assume(cause)
        else:
            table.notes.doubt("left_out", cause, "Find out why. If that is harmless, give only the other files.")
    return tables


def interpreted(tables: dict[str, Table], options: Options, horizon: float | None = None) -> Loaded:
    if len(tables) == 1:
        loaded = load_table(next(iter(tables.values())), options, horizon=horizon)
    else:
        loaded = load_tables(tables, options, horizon)
    if options.until is None:
        return loaded
    traces = {name: ended_at(trace, options.until) for name, trace in loaded.traces.items()}
    usable = np.unique(np.concatenate([rows for trace in traces.values() for rows in trace.provenance.runs]))
    loaded.table.notes.leave_out(len(loaded.usable) - len(usable), "after --until")
    return replace(loaded, traces=traces, usable=usable)


def _short_names(sources: list[object]) -> list[str]:
    """Each file's name, with as many of its folders as it takes to tell them apart."""
    parts = [
        Path(one).parts if isinstance(one, str | os.PathLike) else (str(index),) for index, one in enumerate(sources)
    ]
    for depth in range(1, max(map(len, parts)) + 1):
        names = ["/".join(own[-depth:]) for own in parts]
        if len(set(names)) == len(names):
            break
    return unique_names(names)


def _table(source: Any, options: Options) -> Table:
    if not isinstance(source, np.ndarray) and (table := object_table(source, options)) is not None:
        return table
    if isinstance(source, np.ndarray | pd.Series):
        return array_table(host_array(source), options)
    path = None
    if source == "-":
        name, source = "standard input", sys.stdin.buffer
    elif isinstance(source, str | os.PathLike):
        name, path = os.fspath(source), Path(source)
    elif hasattr(source, "read"):
        name = getattr(source, "name", "the stream")
    else:
        raise InputError(f"cannot read a {type(source).__name__}; pass arrays straight to analyze")
    try:
        with _open(path) if path else _in_memory(source) as file:
            return _parse(file, options, path)
    except TransientError as error:
        raise (type(error) if isinstance(error, TooFewValues) else InputError)(f"{name}: {error}") from error
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from error


def _open(path: Path) -> IO[bytes]:
    stream = path.open("rb")
    stream.raw.name = stream.fileno()  # type: ignore[attr-defined]  # so that no library goes by the suffix
    return stream if stream.seekable() else _in_memory(stream)


def _in_memory(stream: Any) -> IO[bytes]:
    data = io.BytesIO()
    while data.tell() <= MAX_BYTES and (chunk := stream.read(2**22)):
        data.write(chunk.encode() if isinstance(chunk, str) else chunk)
    return data


def _parse(file: IO[bytes], options: Options, path: Path | None) -> Table:
    check_bytes(file.seek(0, os.SEEK_END))
    file.seek(0)
    magic = file.read(16)
    file.seek(0)
    for mark, reader in BINARY_READERS.items():
        if re.match(mark, magic, re.DOTALL):
            return _read_binary(reader, file, options)
    notes = Notes()
    text = read_text(file, options.encoding, notes)
    table = read_text_format(text[: text.rfind(b"\n") + 1] if options.live else text, options, path)
    return replace(table, notes=notes + table.notes)


def _read_binary(reader: Callable[[IO[bytes], Options], Table], file: IO[bytes], options: Options) -> Table:
    try:
        return reader(file, options)
    except (TransientError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a broken file
        raise InputError(f"the file is damaged or of an unsupported kind ({type(error).__name__}: {error})") from error
