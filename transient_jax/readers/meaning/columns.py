"""Sorting a table's columns into groups, runs, the clock and series, with a note of what was taken for what."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._naming import find_name, flag, listed, without
from ...errors import InputError, TooFewValues
from ...trace.names import CLOCK, MOMENT, RANDOM_SEED, ROW_NAMES, SUPERCHAIN, bare_name, may_have_a_role
from ..table import Options, Table, chosen_name, place
from ..text.cells import FEW_LABELS, interpret, is_label, is_numeric, is_value
from .clock_gaps import check_clocks, check_totals
from .clock_parts import with_one_clock
from .events import as_durations
from .groups import BLANK, Groups, all_runs, as_keys, find_groups, groups_differ, split_rows
from .hours import doubt_hours
from .iterations import refuse_totals_over_counts
from .markers import without_markers
from .roles import Counters, counters_across_runs, find_counters, is_doubtful
from .runs import find_replication
from .usable import usable_columns
from .weighting import refuse_unstated_weights


class Columns(NamedTuple):
    """A table, sorted.

    Attributes:
        table: The one that these describe. For an event log it is the table of durations.
        series: What to analyse.
        possible: All that could have been, whatever was asked for.
        doubtful: Those of the series that may be no output.
        clock: The stamps, if any.
        weight: How many steps each row counts for, if the table says.
        about_entities: Whether each row has an id of its own, or further times.
        groups: An undivided table has the group "".
        wall_ahead: For a clock of dates, the seconds by which the local time is ahead of it in each row.
    """

    table: Table
    series: dict[str, pd.Series]
    possible: dict[str, pd.Series]
    doubtful: list[str]
    clock: pd.Series | None
    weight: pd.Series | None
    about_entities: bool
    groups: Groups
    wall_ahead: np.ndarray | None = None


def _interpreted(
    table: Table, names: list[str], needed: list[str | None], options: Options, is_output: bool = False
) -> tuple[dict[str, pd.Series], dict[str, str]]:
    """The columns as numbers, times or labels, and the fault in each of the others."""
    columns, faults = {}, {}
    for name in names:
        try:
            if name in needed or name not in table.diagnostics or is_numeric(table.frame[name]):
                written = table.frame[name]
                columns[name] = interpret(
                    written,
                    table.decimal,
                    options.day_first,
                    options.skip_invalid,
                    is_output,
                    options.in_minutes(name),
                )
                _note_dress(table, name, columns[name])
        except InputError as error:
            if name in needed:
                raise
            faults[name] = str(error)
    return columns, faults


def _has_few_numbered_labels(column: pd.Series) -> bool:
    labels = column.dropna().unique() if is_label(column) else ()
    return 1 < len(labels) <= FEW_LABELS and all(any(map(str.isdigit, label)) for label in labels)


def _note_dress(table: Table, name: str, column: pd.Series) -> None:
    if is_label(table.frame[name]) and column.dtype.kind == "f" and (at := np.isfinite(column.to_numpy())).any():
        cell = str(table.frame[name].iloc[at.argmax()]).strip()
        if not is_value(cell.rstrip("% ")) and cell.lower() not in ("true", "false"):
            table.notes.note(f"In {name!r}, cells such as {cell!r} are read as their numbers.")


def _doubt_hours(table: Table, series: dict[str, pd.Series], clock: pd.Series | None, options: Options) -> None:
    if clock is not None and clock.dtype.kind == "m" and clock.name not in series:
        doubt_hours(table.frame[clock.name], table.notes, options, is_clock=True)
    for name, column in series.items():
        if column.dtype.kind == "m":
            doubt_hours(table.frame[name], table.notes, options, name)


def _repeats_the_run(table: Table, run: str | None, columns: dict[str, pd.Series]) -> list[str]:
    if run is None or not is_numeric(numbers := table.frame[run]) or numbers.nunique() < 2:
        return []
    return [name for name, column in columns.items() if is_numeric(column) and np.array_equal(column, numbers)]


def _why(option: object, by_format: object, by_guess: str) -> str:
    return "you said so" if option else "the format says so" if by_format else by_guess


def _give_roles(
    table: Table,
    options: Options,
    clock: str | None,
    by: list[str],
    weight: str | None,
    spare: dict[str, str],
) -> None:
    """For `inspect`. `spare` are the columns that were found to be no output, and why."""
    known = {name for name, _, _ in table.notes.roles}  # from an earlier step, which knew more

    def give(role: str, why: str, *names: str | None) -> None:
        table.notes.give_role(role, why, *(name for name in names if name not in known))

    give("left out", "no output in this format", *(name for name in table.diagnostics if name in table.frame))
    give("left out", "a setting", *table.settings)
    for name, why in spare.items():
        give("left out", why, name)
    for name in by:
        stated = name in (*(table.by or ()), *table.settings, table.series_name)
        give("group", _why(options.by, stated, "it tells things apart"), name)
    named = clock is not None and (may_have_a_role(clock) or MOMENT.fullmatch(bare_name(clock)))
    guess = "a clock, by name and data" if named else "it rises as a clock does"
    give("clock", _why(options.time, table.time, guess), clock)
    give("weight", _why(options.weight, True, ""), weight)


def _without_ignored(table: Table, options: Options, names: list[str]) -> tuple[Table, list[str]]:
    """The table less the columns, or in one with a value a row the series, that the user has set aside."""
    if not options.ignore:
        return table, []
    if table.series_name:
        series = as_keys(table.frame[table.series_name])
        ignored = [find_name(name, list(series.unique()), "series") for name in options.ignore]
        return table.without_rows(series.isin(ignored), f"of {listed(ignored)}, as you asked,"), []
    # A parameter's name stands for all its entries, such as "theta[0]" and "theta[1]".
    entries = {
        name: [one for one in names if one.startswith(f"{name}[")] for name in options.ignore if name not in names
    }
    ignored = [one for name in options.ignore for one in entries.get(name) or [find_name(name, table.named(names))]]
    if both := set(ignored) & {find_name(name, table.named(names)) for name in options.columns}:
        raise InputError(f"{both.pop()!r} is both chosen with --column and left out with --ignore")
    table.notes.note(f"Not analysed, as you asked: {listed(ignored)}.")
    table.notes.give_role("left out", "you said so", *ignored)
    return table.without_roles(ignored), ignored


def _find_run(table: Table, options: Options, names: list[str], taken: tuple[str, ...]) -> str | None:
    if options.replication == "file" and "file" not in names:
        options = replace(options, replication=None)
    run = chosen_name(options.replication, table.replication, table.named(names))
    if run is None and options.replication is None and not table.variables:
        run = find_replication(table.frame[names], taken)
    if run is not None and table.replication is None:
        table.notes.assume(f"Runs are told apart by {run!r}.")
    table.notes.give_role("run", _why(options.replication, table.replication, "it is named like a run"), run)
    return run


def _find_superchains(table: Table, options: Options, names: list[str]) -> list[str]:
    """They tell runs apart. Taken for scenarios, each could be steady in a mode of its own."""
    found = [name for name in names if SUPERCHAIN.fullmatch(bare_name(name)) and options.replication != "none"]
    table.notes.give_role("run", "it is named like a group of chains", *found)
    return found


def _without_unnamed_runs(table: Table, run: str | None) -> Table:
    if run is None:
        return table
    blank = (as_keys(table.frame[run]) == BLANK).to_numpy()
    why = f"with no {run!r}, as in {place(table.frame.index, blank.argmax())},"
    return table.without_rows(blank, why, doubtful=True)


def _named_groups(table: Table, options: Options, names: list[str]) -> list[str] | None:
    """Those that the user or the format names; None if they are to be found."""
    own = [table.series_name] if table.series_name else []
    if any(name != "file" or name in names for name in options.by):
        return list(dict.fromkeys([*own, *options.group_columns(table.named(names))]))
    return None if table.by is None else list(table.by)


def _is_swept(setting: pd.Series) -> bool:
    return not RANDOM_SEED.fullmatch(bare_name(str(setting.name))) and as_keys(setting).nunique() > 1


def _differing(table: Table, by: list[str], series: dict[str, pd.Series]) -> list[str]:
    """The column that the format says may tell things apart, if it does."""
    name = table.may_differ_by
    if name is None or name in by or as_keys(table.frame[name]).nunique() < 2:
        return []
    codes = pd.factorize(as_keys(table.frame[name]))[0]
    numbers = [column for other, column in series.items() if is_numeric(column) and other != table.time]
    if any(
        groups_differ(codes[rows], one.iloc[rows]) for rows in split_rows(table.frame, by).values() for one in numbers
    ):
        return [name]
    advice = " ".join(flag("by", one) for one in (*by, name))
    table.notes.assume(f"The values of {name!r} behave alike, and are pooled ({advice} splits them).")
    return []


def _is_numbered(column: pd.Series) -> bool:
    return bool(pd.to_numeric(as_keys(column).drop_duplicates(), errors="coerce").notna().mean() > 0.5)


def _group_rows(table: Table, by: list[str], run_keys: list[str]) -> Groups:
    frame, groups = table.frame, {}
    # A bare number would not say what it is, unless the format itself names the groups by it.
    bare = (*(table.by or ()), table.may_differ_by)
    prefixes = [f"{key}=" if key not in bare and _is_numbered(frame[key]) else "" for key in by]
    for key, rows in split_rows(frame, by).items():
        name = ", ".join(prefix + part for prefix, part in zip(prefixes, key, strict=True))
        groups[name] = {", ".join(run) or "0": each for run, each in split_rows(frame, run_keys, rows).items()}
    return groups


def _find_clock(
    table: Table, counters: Counters, wanted: tuple[str, ...], faults: dict[str, str], first: str
) -> str | None:
    clock = next((name for name in counters.clocks if name not in wanted), None)
    if clock is None:
        # A faulty first column may be the clock, and going on without it would change the answer.
        if faulty := [name for name in faults if name == first or CLOCK.fullmatch(bare_name(name))]:
            raise InputError(f"{faults[faulty[0]]}; or, if that column is not the clock, say --time none")
    elif clock == counters.guessed:
        table.notes.doubt(
            "clock",
            f"{clock!r} was taken for the clock only because it rises and no other column is named as one.",
            f"Say {flag('time', clock)} if it is the clock, or --time none to analyse it.",
        )
    return clock


def sort_columns(table: Table, options: Options, file_key: str | None) -> Columns:
    """`file_key` is the column that tells several files apart. What is decided goes into the table's notes."""
    if table.frame.empty:
        raise TooFewValues("the table is empty")
    every = [name for name in table.frame if name != file_key]
    table, ignored = _without_ignored(table, options, every)
    names, known = [name for name in every if name not in ignored], table.named(every)
    wanted = () if table.series_name else tuple(dict.fromkeys(find_name(name, known) for name in options.columns))
    clock, by = chosen_name(options.time, table.time, known), _named_groups(table, options, every)
    if not names or table.frame.empty:
        raise InputError("--ignore leaves nothing to analyse")
    run = _find_run(table, options, every, (*wanted, *(by or ()), *ignored, clock or ""))
    table = _without_unnamed_runs(table, run)
    nesting = _find_superchains(table, options, [name for name in names if name not in (run, *wanted, *(by or ()))])
    run_keys = [key for key in (file_key, *nesting, run) if key]
    if options.between or not (table.variables or table.time):
        table = as_durations(table, options, run_keys, ignored)
        names, clock = [name for name in table.frame if name not in (file_key, *ignored)], clock or table.time
        by = _named_groups(table, options, names)
    weight = chosen_name(options.weight, table.weight, known)
    if clock is not None and clock in (run, weight, *(by or ())):
        raise InputError(f"{clock!r} cannot be both the time and the run, the weight or a group")

    settings = [name for name in table.settings if name not in wanted]
    unsorted = [name for name in names if name not in (run, *nesting, *(by or ()), *settings)]
    columns, faults = _interpreted(table, unsorted, [clock, weight, *wanted], options)
    table = without_markers(table, columns, options, [*wanted, clock] if wanted else None)
    columns = with_one_clock(columns, table.notes, clock, wanted)
    weights = columns.pop(weight, None) if weight else None
    outputs = without(columns, *table.diagnostics)
    swept = [name for name in settings if "none" not in options.by and _is_swept(table.frame[name])]
    if by is None:
        # One word in a column of numbered groups makes it faulty as numbers, but it still tells them apart.
        candidates = outputs | {name: as_keys(table.frame[name]) for name in faults}
        by = find_groups(candidates, wanted, clock, list(split_rows(table.frame, [*swept, *run_keys]).values()))
    elif not options.by:
        by += _differing(table, by, outputs)
    by = list(dict.fromkeys([*by, *swept]))
    columns = without(columns, *by)
    few = [name for name, column in columns.items() if _has_few_numbered_labels(column)]
    columns |= _interpreted(table, few, [], options, is_output=True)[0]  # they name no groups, so "3 ms" is a number
    faults = without(faults, *by)
    groups = _group_rows(table, by, run_keys)
    if len(groups) > 1 and by != [table.series_name]:
        may_be_runs = not (run_keys or swept or options.by) and len(by) == 1 and _is_numbered(table.frame[by[0]])
        as_runs = f", and {flag('replication', by[0])} makes them runs" * may_be_runs
        table.notes.assume(f"There is a result for each {' and '.join(map(repr, by))} (--by none pools them{as_runs}).")
    units = all_runs(groups)

    counters = Counters([], [], [])
    if all(len(rows) == 1 for rows in units) and not table.variables:
        counters = counters_across_runs(columns, [np.concatenate(list(runs.values())) for runs in groups.values()])
    elif table.variables is not True and len(columns) + len(faults) > 1:
        has_clock = clock is not None or options.time is not None
        counters = find_counters(columns, units, bool(table.variables), has_clock, clock)
    if clock is None and options.time is None and weights is None:
        clock = _find_clock(table, counters, wanted, faults, names[0])
    outputs = without(columns, clock, *table.diagnostics)
    spare = dict.fromkeys(_repeats_the_run(table, run, outputs), "it repeats the run's number") | counters.reasons()
    possible = without(outputs, *spare)
    if not any(map(is_numeric, possible.values())) and not faults and max(map(len, units)) > 1:
        # With nothing else to analyse, a timing or a running total is what the file is about.
        last = [name for name in counters.others if name in outputs and name != ROW_NAMES][-1:]
        possible |= {name: outputs[name] for name in last}
    left_out = {name: spare[name] for name in outputs if name not in possible}
    if clock is None and weights is None and options.weight is None and not table.variables:
        refuse_unstated_weights(possible, units)
    if wanted:
        offered, faults = {name: columns[name] for name in wanted if name in columns}, {}
    else:
        offered = possible
        unused = [name for name in (*table.diagnostics, *settings) if name not in (clock, *by) and name in names]
        kinds = "an index, a second clock, a running total or a timing"
        table.notes.note_names(f"Named and shaped like {kinds}, and not analysed", left_out)
        table.notes.note_names("Not analysed unless named with --column", unused)
        clocks = [name for name in counters.clocks if name in outputs]
        check_clocks([columns[name] for name in (clock, *clocks) if name], units, table.notes)
        check_totals([columns[name] for name in counters.totals if name not in possible], units, table.notes)
        refuse_totals_over_counts({} if table.variables else columns)
    _give_roles(table, options, clock, by, weight, left_out)
    series = usable_columns(table, offered, faults, options, grouped=len(groups) > 1)
    stamps = columns[clock] if clock else None
    _doubt_hours(table, series, stamps, options)
    table.notes.give_role("left out", "other columns were chosen", *without(possible, *offered))
    # A sampler's variables are all output, and there may be thousands.
    asked = wanted or len(series) == 1 or (table.variables is True and table.time is None)
    doubtful = [] if asked else [name for name, column in series.items() if is_doubtful(name, column, units)]

    for name, column in series.items():
        why = "you chose it" if wanted else "labels" if is_label(column) else "numbers"
        table.notes.give_role("series", why + ", but maybe bookkeeping" * (name in doubtful), name)

    longest = max(units, key=len)
    own_ids = any(columns[name].iloc[longest].nunique() > 0.9 * len(longest) for name in counters.entities)
    moments = sum(bool(MOMENT.fullmatch(bare_name(name))) or name in counters.stamps for name in counters.clocks)
    return Columns(table, series, possible, doubtful, stamps, weights, own_ids or moments > 1, groups)
