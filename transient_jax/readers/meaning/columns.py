"""Sorting a table's columns into groups, runs, the clock and series, with a note of what was taken for what."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ..names import CLOCK, MOMENT, bare_name
from ..table import Notes, Options, Table, chosen_name, find_name, listed, place
from ..text.cells import interpret, is_label, is_numeric
from .events import as_durations
from .groups import find_groups, key_text, split_rows
from .roles import Counters, counters_across_runs, find_counters, find_replication
from .weighting import refuse_unstated_weights

_MOST_LABELS, _LONGEST_LABEL = 100, 40  # in a column that was not asked for; beyond either it is free text


class Columns(NamedTuple):
    """A table, sorted.

    Attributes:
        table: The one that these describe. For an event log it is the table of durations.
        series: What to analyse.
        possible: All that could have been, whatever was asked for.
        clock: The stamps, if any.
        weight: How many steps each row counts for, if the table says.
        about_entities: Whether each row has an id of its own, or further times.
        groups: For the name of each group, the positions of each run's rows. An undivided table has the group "".
    """

    table: Table
    series: dict[str, pd.Series]
    possible: dict[str, pd.Series]
    clock: pd.Series | None
    weight: pd.Series | None
    about_entities: bool
    groups: dict[str, dict[str, np.ndarray]]


def _interpreted(
    table: Table, names: list[str], needed: list[str | None], options: Options
) -> tuple[dict[str, pd.Series], dict[str, str]]:
    """The columns as numbers, times or labels, and the fault in each of the others."""
    columns, faults = {}, {}
    for name in names:
        try:
            if name in needed or name not in table.diagnostics or is_numeric(table.frame[name]):
                columns[name] = interpret(table.frame[name], table.decimal, options.day_first)
        except InputError as error:
            # A faulty first column may be the clock, and going on without it would change the answer.
            if name in needed or (name == names[0] and options.time is None and table.time is None):
                raise
            faults[name] = str(error)
    return columns, faults


def _no_output(name: str, column: pd.Series, table: Table, asked: bool) -> str | None:
    """Why a column was never a series, as the end of a sentence."""
    if column.isna().all():
        return "is empty"
    if column.dtype.kind == "M":
        return "holds dates"
    if table.frame[name].dtype.kind == "f" and (column == np.inf).all():
        return "is infinite throughout, as a limit may be"
    if is_label(column) and not asked:
        labels = column.dropna().unique()
        if len(labels) == 1:
            return "is one label throughout"
        if len(labels) > min(_MOST_LABELS, len(column) / 2) or max(map(len, labels)) > _LONGEST_LABEL:
            return "is free text"
    return None


def _invalid_values(column: pd.Series, table: Table) -> str | None:
    bad = np.isinf(column) if column.dtype.kind == "f" else np.zeros(len(column), bool)
    bad = bad if table.nan_is_gap else bad | column.isna()
    if not bad.any():
        return None
    where = place(column.index, np.argmax(bad)) if table.nan_is_gap else f"position {np.argmax(bad)}"
    return f"has NaN or an infinite value in {where} ({bad.sum():,} in all); --skip-invalid leaves them out"


def _usable(table: Table, offered: dict[str, pd.Series], faults: dict[str, str], options: Options) -> list[str]:
    """The offered columns that can be analysed. The others are noted, or refused if asked for or alone."""
    faults, ignored = dict(faults), {}
    for name, column in offered.items():
        if column.dtype.kind in "biuf" and np.isfinite(column.to_numpy()).all():
            continue
        blown_up = table.variables and column.isna().all()  # an array has no empty cells
        if not blown_up and (reason := _no_output(name, column, table, bool(options.columns) or bool(table.variables))):
            ignored[name] = f"column {name!r} {reason}"
        elif (blown_up or not options.skip_invalid) and (reason := _invalid_values(column, table)):
            faults[name] = f"column {name!r} {reason}"
    series = [name for name in offered if name not in faults and name not in ignored]
    only_labels_left = faults and all(is_label(offered[name]) for name in series)
    if not series or only_labels_left or (options.columns and (faults or ignored)):
        reasons = list(faults.values()) or [
            *list(ignored.values())[:2],
            "there is no column to analyse unless named with --column",
        ]
        raise InputError("; ".join(reasons[:3]))
    for reason in faults.values():
        table.notes.skip(reason)
    for reason in ignored.values():
        table.notes.note(f"Not analysed: {reason}.")
    return series


def _named_groups(table: Table, options: Options, names: list[str]) -> list[str] | None:
    given = [name for name in options.by if name in names or name != "file"]
    if not given:
        return None if table.by is None else list(table.by)
    chosen = [name for one in given if (name := chosen_name(one, None, names))]
    return list(dict.fromkeys([*([table.series_name] if table.series_name else []), *chosen]))


def _group_rows(table: Table, by: list[str], run_keys: list[str]) -> dict[str, dict[str, np.ndarray]]:
    frame, groups = table.frame, {}
    # A bare number would not say what it is, unless the format itself names the groups by it.
    prefixes = [f"{key}=" if is_numeric(frame[key]) and key not in (table.by or ()) else "" for key in by]
    for key, rows in split_rows(frame, by).items():
        runs = split_rows(frame, run_keys, rows)
        name = ", ".join(prefix + key_text(part) for prefix, part in zip(prefixes, key, strict=True))
        groups[name] = {", ".join(map(key_text, run)) or "0": each for run, each in runs.items()}
    return groups


def _note_left_out(notes: Notes, counters: list[str], diagnostics: list[str]) -> None:
    if counters:
        notes.note(
            f"Taken for an index, a second clock, a running total or a timing, and not analysed: {listed(counters)}."
        )
    if diagnostics:
        notes.note(f"Not analysed unless named with --column: {listed(diagnostics)}.")


def sort_columns(table: Table, options: Options, file_key: str | None) -> Columns:
    """`file_key` is the column that tells several files apart. What is decided goes into the table's notes."""
    if table.frame.empty:
        raise InputError("the table is empty")
    names = [name for name in table.frame if name != file_key]
    wanted = () if table.series_name else tuple(dict.fromkeys(find_name(name, names) for name in options.columns))
    run, clock = (
        chosen_name(options.replication, table.replication, names),
        chosen_name(options.time, table.time, names),
    )
    by = _named_groups(table, options, names)
    if run is None and options.replication is None and not table.variables:
        run = find_replication(table.frame[names], (*wanted, *(by or ()), clock or ""))
    if run is not None and table.replication is None:
        table.notes.assume(f"Runs are told apart by {run!r}.")
    run_keys = [key for key in (file_key, run) if key]
    if options.between or not (table.variables or table.time):
        table = as_durations(table, options, run_keys)
        names, clock = [name for name in table.frame if name != file_key], clock or table.time
        by = _named_groups(table, options, names)
    weight = chosen_name(options.weight, table.weight, names)
    if clock is not None and clock in (run, weight, *(by or ())):
        raise InputError(f"{clock!r} cannot be both the time and the run, the weight or a group")

    unsorted = [name for name in names if name not in (run, *(by or ()))]
    columns, faults = _interpreted(table, unsorted, [clock, weight, *wanted], options)
    weights = columns.pop(weight, None) if weight else None
    if by is None:
        outputs = {name: column for name, column in columns.items() if name not in table.diagnostics}
        by = find_groups(outputs, wanted, clock, list(split_rows(table.frame, run_keys).values()))
        columns = {name: column for name, column in columns.items() if name not in by}
    groups = _group_rows(table, by, run_keys)
    if len(groups) > 1 and by != [table.series_name]:
        table.notes.assume(f"There is a result for each {' and '.join(map(repr, by))} (--by none pools them).")
    units = [rows for runs in groups.values() for rows in runs.values()]

    counters = Counters([], [], [])
    if all(len(rows) == 1 for rows in units) and not table.variables:
        counters = counters_across_runs(columns, [np.concatenate(list(runs.values())) for runs in groups.values()])
    elif table.variables is not True and len(columns) + len(faults) > 1:
        counters = find_counters(columns, units, only_named_clocks=bool(table.variables))
    if clock is None and options.time is None and weights is None:
        clock = next((name for name in counters.clocks if name not in wanted), None)
        if clock is None and (faulty := [name for name in faults if CLOCK.fullmatch(bare_name(name))]):
            raise InputError(f"{faults[faulty[0]]}; if that column is not the clock, say --time none")
    outputs = {name: column for name, column in columns.items() if name not in (clock, *table.diagnostics)}
    possible = {name: column for name, column in outputs.items() if name not in counters.all}
    if not any(map(is_numeric, possible.values())) and not faults and max(map(len, units)) > 1:
        # With nothing else to analyse, a timing or a column that grows is what the file is about.
        possible |= {
            name: outputs[name] for name in counters.others[-1:] if name in outputs and not name.startswith("(")
        }
    if weights is None and options.weight is None and not table.variables:
        refuse_unstated_weights(possible if clock is None else {}, units)
    if not wanted:
        left_out = [name for name in outputs if name not in possible]
        _note_left_out(table.notes, left_out, [name for name in table.diagnostics if name != clock and name in names])
    offered = {name: columns[name] for name in wanted if name in columns} if wanted else possible
    series = {name: offered[name] for name in _usable(table, offered, {} if wanted else faults, options)}

    own_ids = any(
        columns[name].iloc[max(units, key=len)].nunique() > 0.9 * max(map(len, units)) for name in counters.entities
    )
    moments = sum(bool(MOMENT.search(bare_name(name))) for name in counters.clocks)
    return Columns(table, series, possible, columns[clock] if clock else None, weights, own_ids or moments > 1, groups)
