"""OMNeT++'s vectors, from its own vector files and from the CSV that `opp_scavetool` exports."""

import io
import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytimeparse2

from ..._naming import unique_names
from ...errors import InputError
from ..table import Lines, Options, Table, check_size
from ..text.rows import table_of_rows

MARK = rb"vector \d+[ \t]+\S.*[ \t]\S|version [23]\nrun \S+\n"
EXPORT_MARK = rb"run,type,module,name,attrname,attrvalue"
_BACKWARD = "backward-sample-hold"
_HELD = {"sample-hold": True, _BACKWARD: True, "none": False}


def _seconds(period: str) -> float:
    """Of a warm-up period as it was configured, such as "100s"; NaN for an expression."""
    seconds = pytimeparse2.parse(period.strip('"'))
    return np.nan if seconds is None else float(seconds)  # type: ignore[arg-type]


def _held_since(frame: pd.DataFrame, runs: list[str], recorded_from: float | pd.Series) -> pd.Series:
    """A value that is held backward has held since the stamp before its own, and the first since recording began.

    If the file does not say when that was, the first is held no longer than any other.
    """
    vectors = [frame[key] for key in (*runs, "vector")]
    since = frame["time"].groupby(vectors).shift()
    longest = (frame["time"] - since).groupby(vectors).transform("max")
    began = pd.Series(recorded_from, frame.index).fillna((frame["time"] - longest).clip(lower=0)).fillna(0)
    return since.fillna(began.clip(upper=frame["time"]))


def _as_vectors(table: Table, modes: Mapping[str, str], runs: list[str], recorded_from: float | pd.Series) -> Table:
    """`table` has the columns vector, time and value, and `modes` is the interpolation mode of each vector."""
    frame = table.frame
    backward = frame["vector"].isin([name for name, mode in modes.items() if mode == _BACKWARD])
    if backward.any():
        frame = frame.assign(time=frame["time"].mask(backward, _held_since(frame, runs, recorded_from)))
    table.notes.assume(
        "Vectors declared sample-hold, forward or backward, are weighted by time; those declared none are not."
    )
    return replace(
        table,
        frame=frame,
        time="time",
        time_unit="s",
        by=("vector",),
        series_name="vector",
        held={name: _HELD[mode] for name, mode in modes.items() if mode in _HELD},
        variables=True,
    )


def _words(line: bytes) -> list[str]:
    """Empty if the line is torn. The values of a vector that it declares are then counted as strays."""
    with suppress(ValueError):
        return shlex.split(line.decode())
    return []


def read(text: bytes, options: Options) -> Table:
    """Declarations of vectors, and lines that each hold one value of one of them."""
    declared: dict[bytes, tuple[str, str]] = {}  # by id: the name, and the columns, such as "ETV"
    modes: dict[bytes, str] = {}
    rows: dict[int, bytes] = {}
    settings, strays, latest, runs = [], [], b"", 0
    warmup = np.nan
    *lines, unfinished = text.split(b"\n")
    for number, line in enumerate(lines):
        cells = line.split()
        if line[:1].isdigit():
            if cells[0] in declared and len(cells) == 1 + len(columns := declared[cells[0]][1]):
                rows[number] = b" ".join([cells[0], cells[1 + columns.index("T")], cells[1 + columns.index("V")]])
            else:
                strays.append((number, cells[0]))
        elif line.startswith(b"vector ") and len(words := _words(line)) >= 4:
            columns = words[4] if words[4:] and {"T", "V"} <= set(words[4]) else "TV"
            latest, declared[cells[1]] = cells[1], (f"{words[2]}.{words[3].removesuffix(':vector')}", columns)
        elif line.startswith(b"attr interpolationmode") and latest:
            modes[latest] = cells[-1].decode().strip('"')
        elif line.startswith((b"attr configname ", b"attr iterationvars ")):
            settings.append(line.decode())
        elif line.startswith(b"config warmup-period "):
            warmup = _seconds(line.decode().split(None, 2)[-1])
        elif line.startswith(b"run ") and (runs := runs + 1) > 1:
            raise InputError(f"a second OMNeT++ run starts in line {number + 1:,}; give each its own file")
    if not rows:
        what = "is an OMNeT++ scalar file; give the .vec file" if b"\nscalar " in text else "file holds no values"
        raise InputError(f"this {what}")
    names = dict(zip(declared, unique_names(name for name, _ in declared.values()), strict=True))
    plain = table_of_rows(["vector", "time", "value"], rows)
    plain.found_beside(int(bool(unfinished.strip())), "that looks half-written, at the end,")
    if strays:
        plain.found_beside(len(strays), f"unlike any vector that was declared, as in line {strays[0][0] + 1:,},")
    if undeclared := [key.decode() for _, key in strays if key not in declared]:
        plain.notes.skip(f"vector {undeclared[0]} has values and no declaration")
    table = replace(
        plain,
        frame=plain.frame.assign(vector=plain.frame["vector"].map({int(key): name for key, name in names.items()})),
        condition="; ".join(settings),
        lines=Lines(text, [*rows, len(lines)]),
        cells=lambda: plain.as_written().drop(columns="vector"),
    )
    return _as_vectors(table, {names[key]: mode for key, mode in modes.items()}, [], warmup)


def read_export(text: bytes, options: Options) -> Table:
    """The layout CSV-R, in which a row is a whole vector, or an attribute of a vector or of a run."""
    try:
        records = pd.read_csv(io.BytesIO(text[text.index(EXPORT_MARK) :]), dtype=str, keep_default_na=False)
    except ValueError as error:
        raise InputError(f"this OMNeT++ export is damaged ({str(error).strip()})") from error
    records["vector"] = records["module"] + "." + records["name"].str.removesuffix(":vector")
    if "vecvalue" not in records or (vectors := records[records["type"] == "vector"]).empty:
        raise InputError("this OMNeT++ export has no vectors; export the .vec file as CSV-R")
    of_runs = records[(records["type"] == "runattr") & records["attrname"].isin(["configname", "iterationvars"])]
    scenarios = of_runs.groupby("run")["attrvalue"].agg(lambda parts: " ".join(filter(None, parts)))

    parts, damaged = [], {}
    check_size(vectors["vecvalue"].str.count(" ").sum(), 5)
    for run, name, stamps, values in vectors[["run", "vector", "vectime", "vecvalue"]].itertuples(index=False):
        times, numbers = (pd.to_numeric(np.array(cell.split(), object), errors="coerce") for cell in (stamps, values))
        if len(times) != len(numbers):
            damaged[f"vector {name!r} of {run} has {len(times):,} times and {len(numbers):,} values"] = len(times)
        elif len(times):
            # What is not a number is marked as text marks it, and is no gap.
            columns = {"time": times, "value": np.where(np.isnan(1.0 * numbers), np.inf, numbers)}
            parts.append(pd.DataFrame({"scenario": scenarios.get(run, ""), "run": run, "vector": name, **columns}))
    if not parts:
        raise InputError("this OMNeT++ export holds no values")
    table = Table(pd.concat(parts, ignore_index=True), replication="run", settings=("scenario",))
    for reason in damaged:
        table.notes.skip(reason)
    table.found_beside(sum(damaged.values()), "of damaged vectors")
    modes = records[records["attrname"] == "interpolationmode"]
    warmups = records[records["attrname"] == "warmup-period"].groupby("run")["attrvalue"].first().map(_seconds)
    recorded_from = table.frame["run"].map(warmups).astype(float)
    return _as_vectors(table, dict(zip(modes["vector"], modes["attrvalue"], strict=True)), ["run"], recorded_from)
