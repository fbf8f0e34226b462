"""From a table to one trace for each series in it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._digits import counted
from ..._naming import find_name, listed, without
from ..._types import Moment, Times
from ...errors import InputError, TransientError
from ...trace import FEWEST_VALUES, Provenance, Trace, names
from ...trace.doubts import Doubt
from ...trace.leaves import EVIDENT, with_its_period
from ...trace.motion import if_no_output
from ...trace.wall import WallClock
from ..table import Notes, Options, Table, place
from ..text.cells import is_label, is_numeric
from .columns import Columns, sort_columns
from .design import with_its_design
from .gaps import has_value, of_blank_end, of_overflow
from .groups import all_runs, row_count
from .iterations import without_inner_iterations
from .outcomes import doubt_divergences, doubt_failures
from .padding import without_padding
from .periods import stated_periods
from .sideways import along_its_axes
from .statistics import with_a_row_for_each_run, without_totals
from .timing import declared_kind, settle_time, timing_of
from .usable import invalid_values
from .weighting import Rows

_Gaps = dict[str, list[tuple[np.ndarray, np.ndarray]]]  # by column: the rows of each run with a gap, and `has_value`


@dataclass(frozen=True)
class Loaded:
    """The traces, whose `provenance.rows` are positions in the table.

    Attributes:
        usable: All the rows but those that have no stamp, or that a restart replaced.
    """

    traces: dict[str, Trace]
    table: Table
    usable: np.ndarray


class _Source(NamedTuple):
    """Where one run of one series is."""

    column: pd.Series
    rows: np.ndarray
    stem: str  # the name of the series, without its group
    group: str
    owner: str  # in a table with one value a row, the name of the series that the format gives


def _sources(found: Columns, options: Options) -> dict[str, dict[str, _Source]]:
    """For the name of each trace, its runs by name."""
    table, groups = found.table, found.groups
    owners = dict.fromkeys(groups, "")
    if table.series_name:
        firsts = [next(iter(runs.values()))[0] for runs in groups.values()]
        owners = dict(zip(groups, table.frame[table.series_name].iloc[firsts], strict=True))
    if table.series_name and options.columns:
        wanted = [find_name(one, list(dict.fromkeys(owners.values())), "series") for one in options.columns]
        groups = {group: groups[group] for name in wanted for group in groups if owners[group] == name}
        table.notes.leave_out(row_count(found.groups) - row_count(groups), "of the series that were not chosen")
    pooled = _numbered_runs(found, options)
    sources: dict[str, dict[str, _Source]] = {}
    for name, column in found.series.items():
        for group, runs in groups.items():
            common = pooled.get(name, name)
            full = group if table.series_name else f"{common}[{group}]" if len(groups) > 1 else common
            for run, rows in runs.items():
                key = run if name not in pooled else name if len(runs) == 1 else f"{run}, {name}"
                sources.setdefault(full, {})[key] = _Source(
                    column, rows, common, group if len(found.groups) > 1 else "", owners[group]
                )
    return sources


def _numbered_runs(found: Columns, options: Options) -> dict[str, str]:
    """For columns such as "rep1" and "rep2", or "wait_run1" and "wait_run2", the name of the series that they share."""
    if found.table.runs_in_columns:
        return dict.fromkeys(found.series, "values")
    if found.table.variables or options.replication is not None:
        return {}
    stems = {
        name: names.NUMBERED_RUN.sub("", name).strip(" _.,-()[]") or "value"
        for name, column in found.series.items()
        if names.NUMBERED_RUN.search(name) and is_numeric(column)
    }
    shared = [*stems.values()]
    pooled = {name: stem for name, stem in stems.items() if shared.count(stem) > 1 and stem not in found.series}
    if pooled:
        found.table.notes.assume(
            f"The columns {listed(pooled, 3)} are replications, and are pooled (--replication none keeps them apart)."
        )
    return pooled


def _without_gaps(name: str, runs: dict[str, _Source], notes: Notes) -> tuple[dict[str, _Source], _Gaps]:
    """Each run's rows that have a value, and where the others are."""
    kept, missing = dict(runs), list[int]()
    gaps: _Gaps = {}
    for key, source in runs.items():
        present = has_value(source.column, source.rows)
        if present.all():
            continue
        gaps.setdefault(str(source.column.name), []).append((source.rows, present))
        missing.extend(source.rows[~present])
        kept[key] = source._replace(rows=source.rows[present])
    if missing:
        cells = counted(len(missing), "missing, overflowed or invalid cell")
        notes.note(f"{name!r}: {cells} left out, the first in {place(source.column.index, min(missing))}.")
    return {key: source for key, source in kept.items() if len(source.rows)}, gaps


def _doubts_of_gaps(name: str, stem: str, gaps: _Gaps, found: Columns, kind: Rows | None) -> list[Doubt]:
    table, doubts = found.table, []
    for column, gappy in gaps.items():
        doubts += of_overflow(name, table.frame[column], gappy)
        events = kind == Rows.EVENTS or found.about_entities or (found.clock is None and names.is_timing(column))
        # Runs that stand side by side may differ in length, unless one clock serves them all.
        is_ragged = column != stem and (events or found.clock is None)
        if not (doubts or is_ragged or is_label(found.series[column]) or column in table.late_columns):
            doubts += of_blank_end(name, table.frame.index, gappy, events)
    return doubts


def _of_table(doubts: list[Doubt], runs: dict[str, _Source], kept: dict[str, _Source]) -> list[Doubt]:
    """Those of the table's doubts that a series is to carry. `until` then counts its values, and not the rows."""
    columns, own = {source.column.name for source in runs.values()}, []
    for doubt in doubts:
        if doubt.about_others:
            own.append(doubt)
        elif not doubt.series or columns.intersection(doubt.series):
            until = doubt.until and max(np.isin(kept[key].rows, runs[key].rows[: doubt.until]).sum() for key in kept)
            if until or not doubt.until:
                own.append(doubt._replace(series=(), until=int(until)))
    return own


def _invalid(name: str, runs: dict[str, _Source], table: Table) -> str | None:
    faults = (invalid_values(source.column.iloc[source.rows], table) for source in runs.values())
    return next((f"{name!r} {fault}" for fault in faults if fault), None)


def _too_few(name: str, runs: dict[str, _Source], table: Table, fewest: int) -> str | None:
    """A typical run needs `fewest` values. If that is 0 the runs are summaries, and it takes two of them."""
    sizes = sorted(len(run.rows) for run in runs.values())
    if not fewest and len(sizes) == 1:
        return f"{name!r} has only one replication, and an interval needs two"
    if not sizes or sizes[len(sizes) // 2] < fewest:
        start = f", from {place(table.frame.index, min(run.rows[0] for run in runs.values()))}" if sizes else ""
        return f"{name!r} has too few values ({sum(sizes):,} in {counted(len(sizes), 'run')}{start})"
    return None


def _trace(name: str, runs: dict[str, _Source], timing: dict[str, Any], periods: dict[str, float | None]) -> Trace:
    values = [source.column.to_numpy()[source.rows] for source in runs.values()]
    values = [run / np.timedelta64(1, "s") if run.dtype.kind == "m" else run for run in values]
    column_name = str(next(iter(runs.values())).column.name)
    return with_its_period(values, periods.get(column_name, EVIDENT), name=name, run_names=list(runs), **timing)


def _without_instants(found: Columns) -> Columns:
    """Less any run that has one row among longer ones, as when its label is mistyped. Held, it would last no time."""
    groups, lone = {}, []
    for group, runs in found.groups.items():
        groups[group] = dict(runs)
        instants = [key for key, rows in runs.items() if len(rows) <= 1]
        if 2 * len(instants) <= len(runs):
            lone += [groups[group].pop(key)[0] for key in instants]
    if lone:
        why = f"alone in its run, as in {place(found.table.frame.index, min(lone))},"
        found.table.notes.leave_out(len(lone), why, doubtful=True)
    return found._replace(groups=groups)


def _check_rows_add_up(table: Table, sources: dict[str, dict[str, _Source]]) -> None:
    """Each row of the input is in some series, among its gaps, or counted in a notice. A fault here is ours."""
    used = np.zeros(len(table.frame), bool)
    for rows in {id(source.rows): source.rows for runs in sources.values() for source in runs.values()}.values():
        used[rows] = True
    if lost := table.rows_found - table.notes.rows_left_out - int(used.sum()):
        raise TransientError(
            f"{abs(lost):,} of the {table.rows_found:,} rows cannot be accounted for, so no answer is given; if two "
            "groups or runs have names that look alike, rename one"
        )


def load_table(
    table: Table, options: Options, file_key: str | None = None, horizon: Moment | Times | None = None
) -> Loaded:
    if file_key is None:
        table = with_a_row_for_each_run(without_totals(along_its_axes(table, options)), options)
    table = without_inner_iterations(without_padding(table, options), options)
    found = sort_columns(with_its_design(table, options, file_key), options, file_key)
    table, every = found.table, all_runs(found.groups)
    has_runs = len(every) > len(found.groups) and (not table.variables or bool(table.time and table.replication))
    summaries = has_runs and all(len(rows) == 1 for rows in every)
    if summaries:
        numbers = {name: column for name, column in found.series.items() if is_numeric(column)}
        labels = without(found.series, *numbers)
        table.notes.note_names("Not analysed, since labels have no mean", labels)
        table.notes.give_role("left out", "labels have no mean", *labels)
        found, kind = found._replace(series=numbers, clock=None, weight=None), None
        table.notes.assume("Each row sums up one replication.")
    else:
        found, kind = settle_time(found, options, horizon)
        found = _without_instants(found)
    periods = stated_periods(options.period, table.periods, list(found.series))
    # If every run is too short, `analyze` says so.
    fewest = 0 if summaries else FEWEST_VALUES if max(map(len, every)) >= FEWEST_VALUES else 1

    doubt_failures(found)
    doubt_divergences(table, every, list(found.series))

    sources, traces, own_notes, obstacles = _sources(found, options), {}, {}, []
    with_values = {}
    if sources:
        _check_rows_add_up(table, sources)
    for name, whole in sources.items():
        notes = own_notes[name] = Notes()
        fault = None if options.skip_invalid or len(found.groups) == 1 else _invalid(name, whole, table)
        runs, gaps = _without_gaps(name, whole, notes)
        if obstacle := fault or _too_few(name, runs, table, fewest):
            obstacles.append(obstacle)
            table.notes.skip(obstacle, name if fault else None)
            continue
        with_values[name] = runs
        if not options.skip_invalid and not summaries:
            notes.doubts += _doubts_of_gaps(name, next(iter(whole.values())).stem, gaps, found, kind)
        rows, first = [run.rows for run in runs.values()], next(iter(runs.values()))
        timing, units = timing_of(found, kind or declared_kind(found, first.owner, rows, notes), rows, horizon)
        trace = traces[name] = _trace(name, runs, timing, periods)
        notes.notices += trace.notices
        notes.assumed += trace.notices
        trace.units = units._replace(time=trace.units.time or units.time)  # dates and durations become seconds
        if found.wall_ahead is not None and trace.times:
            trace.wall_clock = WallClock.of(trace.times, [found.wall_ahead[each] for each in rows])
        trace.provenance = Provenance(
            summaries=summaries,
            axes=options.axes,
            steps=table.steps,
            column=first.stem,
            group=first.group,
            rows=tuple(rows),
            runs=tuple(whole[key].rows for key in runs),
            row_numbers=table.row_numbers,
            owners=table.source[1] if table.source and table.one_table else None,
            table_size=(table.size or len(table.frame)) if table.one_table else None,
            bookkeeping=if_no_output(str(first.column.name)) if first.column.name in found.doubtful else "",
            settled=("wrapped",) * (first.column.name in periods) + ("end_to_end",) * (options.replication == "none"),
        )
    if not traces:
        raise InputError("; ".join(obstacles[:3]) or "there is no column of numbers to analyse")
    if summaries and not any(np.ptp(np.concatenate(trace.values)) for trace in traces.values()):
        cause = "The replications are identical, as with the same seed, so they show nothing of the error."
        table.notes.doubt("constant", cause, "Give each run a seed of its own.")
    for name, trace in traces.items():
        shared = replace(table.notes, doubts=_of_table(table.notes.doubts, sources[name], with_values[name]))
        attach(trace, shared + own_notes[name], len(traces))
    return Loaded(traces, table, np.concatenate(all_runs(found.groups)))


def attach(trace: Trace, notes: Notes, read_together: int) -> None:
    trace.notices = tuple(notes.notices)
    trace.doubts = tuple(notes.doubts)
    trace.provenance = replace(trace.provenance, read_together=read_together, assumed=tuple(notes.assumed))
