"""Sorting a table's columns into runs, the clock and series, with a notice of what was taken for what."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from .cells import interpret
from .roles import find_counters, find_replication, is_per_event
from .table import Options, Table, find_name, listed

_MOST_LABELS = 100  # in a column that was not asked for; more suggests free text


class Columns(NamedTuple):
    series: dict[str, pd.Series]
    clock: pd.Series | None
    per_event: bool
    runs: dict[str, np.ndarray]  # the positions of each run's rows, by its name
    notices: list[str]


def _named(given: str | None, known: str | None, names: list[str]) -> str | None:
    if given is None:
        return known
    return None if given.lower() == "none" and given not in names else find_name(given, names)


def _split_runs(table: Table, keys: list[str]) -> dict[str, np.ndarray]:
    if not keys:
        return {"0": np.arange(len(table.frame))}
    for key in keys:
        if (missing := table.frame[key].isna()).any():
            raise InputError(f"row {table.frame.index[missing.argmax()] + 1:,} has no run in column {key!r}")
    groups = table.frame.groupby(keys, sort=False, observed=True).indices
    runs = {}
    for key, rows in sorted(groups.items(), key=lambda group: group[1][0]):
        parts = key if isinstance(key, tuple) else (key,)
        runs[
            ", ".join(str(int(part)) if isinstance(part, float) and part.is_integer() else str(part) for part in parts)
        ] = rows
    return runs


def _unusable(name: str, column: pd.Series, table: Table, options: Options) -> str | None:
    """Why a column cannot be analysed, as the end of a sentence."""
    if column.isna().all():
        return "is empty"
    if column.dtype.kind == "M":
        return "holds dates"
    bad = np.isinf(column) if column.dtype.kind == "f" else np.zeros(len(column), bool)
    bad = bad if table.nan_is_gap else bad | column.isna()
    if bad.any() and not options.skip_invalid:
        first = int(np.argmax(bad))
        where = f"row {column.index[first] + 1:,}" if table.nan_is_gap else f"position {first}"
        return f"has NaN or an infinite value in {where} ({bad.sum():,} in all); --skip-invalid leaves them out"
    return None


def _choose_series(
    table: Table, columns: dict[str, pd.Series], spoilt: dict[str, str], options: Options, notices: list[str]
) -> list[str]:
    reasons = dict(spoilt)
    for name, column in columns.items():
        if problem := _unusable(name, column, table, options):
            reasons[name] = f"column {name!r} {problem}"
        elif (
            column.dtype.kind not in "biufm"
            and not options.columns
            and len(columns) > 1
            and not 1 < column.nunique() <= _MOST_LABELS
        ):
            reasons[name] = f"column {name!r} is {'one label throughout' if column.nunique() == 1 else 'free text'}"
    series = [name for name in columns if name not in reasons]
    if not series or (options.columns and reasons):
        raise InputError(
            "; ".join(list(reasons.values())[:3]) or "there is no column to analyse; name one with --column"
        )
    notices += [f"Not analysed: {reason}." for reason in reasons.values()]
    return series


def sort_columns(table: Table, options: Options, file_key: str | None) -> Columns:
    """`file_key` is the column that tells several files apart."""
    frame, notices = table.frame, list(table.notices)
    if frame.empty:
        raise InputError("the table is empty")
    names = [name for name in frame if name != file_key]
    wanted = tuple(dict.fromkeys(find_name(name, names) for name in options.columns))

    run, clock = _named(options.replication, table.replication, names), _named(options.time, table.time, names)
    if run is None and options.replication is None:
        run = find_replication(frame[names], (*wanted, clock or ""))
    runs = _split_runs(table, [key for key in (file_key, run) if key])
    notices += [f"Runs are told apart by {run!r}."] * (run is not None and table.replication is None)

    columns, spoilt = {}, {}
    for name in names:
        try:
            if name != run:
                columns[name] = interpret(frame[name], table.decimal, options.day_first)
        except InputError as error:
            # A spoilt first column may be the clock, and going on without it would change the answer.
            if name in (clock, *wanted) or (name == names[0] and options.time is None):
                raise
            spoilt[name] = str(error)
    clocks, identities = find_counters(columns, list(runs.values())) if len(columns) + len(spoilt) > 1 else ([], [])
    if clock is None and options.time is None:
        clock = next((name for name in clocks if name not in wanted), None)
    if clock is not None and clock not in columns:
        raise InputError(f"{clock!r} cannot be both the time and the run")
    counters = [name for name in (*clocks, *identities) if name != clock and name not in wanted]
    if not wanted:
        diagnostics = [name for name in table.diagnostics if name != clock]
        notices += [f"Taken for an index or a second clock, and not analysed: {listed(counters)}."] * bool(counters)
        notices += [f"Not analysed unless named with --column: {listed(diagnostics)}."] * bool(diagnostics)
    offered = wanted or [name for name in columns if name not in (clock, *counters, *table.diagnostics)]
    series = _choose_series(
        table, {name: columns[name] for name in offered}, {} if wanted else spoilt, options, notices
    )

    chosen = {name: columns[name] for name in series}
    if clock is None:
        return Columns(chosen, None, False, runs, notices)
    return Columns(chosen, columns[clock], is_per_event(clock, series, identities), runs, notices)
