"""From a table to one trace for each series in it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import InputError
from ..trace import Trace
from .cells import interpret
from .roles import find_counters, find_replication, is_per_event
from .stamps import current_rows, is_even
from .table import Options, Table, counted, find_name, listed

_MOST_LABELS = 100  # in a column that was not asked for; more suggests free text


@dataclass(frozen=True)
class Loaded:
    """The traces, and for each the positions in `frame` of every run's values."""

    traces: dict[str, Trace]
    frame: pd.DataFrame
    rows: dict[str, list[np.ndarray]]
    runs: dict[str, np.ndarray]  # all the rows of each run, by its name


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


def load_table(table: Table, options: Options, file_key: str | None = None, horizon: object = None) -> Loaded:
    frame, notices = table.frame, list(table.notices)
    if frame.empty:
        raise InputError("the table is empty")
    names = [name for name in frame if name != file_key]
    wanted = tuple(dict.fromkeys(find_name(name, names) for name in options.columns))

    def role(given: str | None, known: str | None) -> str | None:
        return (
            known
            if given is None
            else None
            if given.lower() == "none" and given not in names
            else find_name(given, names)
        )

    run, clock = role(options.replication, table.replication), role(options.time, table.time)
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

    stamps, held = None, False
    if clock is not None:
        stamps, held, runs = _read_clock(
            columns[clock], runs, options, is_per_event(clock, series, identities), notices
        )
    elif options.held:
        raise InputError("values can be held over time only with a time column; name it with --time")

    traces, rows = {}, {}
    for name in series:
        column = columns[name].dt.total_seconds() if columns[name].dtype.kind == "m" else columns[name]
        present = (np.isfinite(column) if column.dtype.kind == "f" else column.notna()).to_numpy()
        kept = {key: each if present.all() else each[present[each]] for key, each in runs.items()}
        own = []
        if gaps := sum(len(runs[key]) - len(each) for key, each in kept.items()):
            own = [
                f"{name!r}: {counted(gaps, 'missing, overflowed or invalid cell')} left out, "
                f"the first in row {column.index[present.argmin()] + 1:,}."
            ]
        kept = {key: each for key, each in kept.items() if len(each)}
        values, rows[name] = column.to_numpy(), list(kept.values())
        times = None if stamps is None else [stamps[each] for each in rows[name]]
        traces[name] = Trace(
            [values[each] for each in rows[name]],
            times,
            horizon=horizon,
            held=held,
            name=name,
            run_names=list(kept),
            notices=notices + own,
        )
    return Loaded(
        traces,
        frame.assign(**{name: columns[name] for name in series if columns[name].dtype.kind == "f"})
        if table.decimal == ","
        else frame,
        rows,
        runs,
    )


def _read_clock(
    column: pd.Series, runs: dict[str, np.ndarray], options: Options, per_event: bool, notices: list[str]
) -> tuple[np.ndarray, bool, dict[str, np.ndarray]]:
    """The stamps, whether values are held between them, and the rows that remain."""
    name, stamps = str(column.name), column.to_numpy()
    if stamps.dtype.kind not in "iufmM":
        raise InputError(f"the time column {name!r} holds text, such as {stamps[0]!r}")
    known = np.isfinite(stamps)
    if not known.all():
        notices.append(f"{counted(int((~known).sum()), 'row')} with a missing time left out.")
        runs = {key: rows[known[rows]] for key, rows in runs.items() if known[rows].any()}
    lines, before = column.index.to_numpy(), sum(map(len, runs.values()))
    if (
        per_event
        and not options.held
        and any((stamps[rows[1:]] < stamps[rows[:-1]]).mean() > 0.02 for rows in runs.values() if len(rows) > 1)
    ):
        runs = {key: rows[np.argsort(stamps[rows], kind="stable")] for key, rows in runs.items()}
        notices.append(f"The rows were put in order of {name!r}.")
    runs = {key: rows[current_rows(stamps[rows], lines[rows], name)] for key, rows in runs.items()}
    if repeated := before - sum(map(len, runs.values())):
        notices.append(f"{counted(repeated, 'row')} whose times are repeated later, as after a restart, left out.")
    even = all(is_even(stamps[rows]) for rows in runs.values())
    held = (even or not per_event) if options.held is None else options.held
    reading = (
        "each value is held until the next stamp (--per-event weighs all alike)"
        if held
        else "each row is one observation, not weighted by time (--held weighs by time)"
    )
    unit = ", in seconds" * (stamps.dtype.kind in "mM")
    notices.append(f"Time is {name!r}{unit}." if even and held else f"Time is {name!r}{unit}; {reading}.")
    return stamps, held, runs
