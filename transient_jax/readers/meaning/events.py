"""Event logs, which have a row for each thing that happens to each entity, and the durations in them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError
from .. import names
from ..names import bare_name
from ..table import Options, Table, chosen_name, counted, find_name, listed
from ..text.cells import as_floats, interpret, is_label, is_whole

_MOST_EVENTS = 100  # kinds
_ONCE = 0.7  # of the rows are the only ones of their entity and kind; the rest allow for visits that repeat


def _mostly_rises(column: pd.Series) -> bool:
    return bool((column.diff() >= 0).mean() > 0.7)


def _could_be_id(name: str, column: pd.Series) -> bool:
    counts_steps = any(pattern.fullmatch(bare_name(name)) for pattern in (names.CLOCK, names.COUNTER))
    return is_label(column) or (not counts_steps and is_whole(as_floats(column)))


def _parts(table: Table, options: Options, runs: list[str]) -> tuple[str, str, str, dict[str, pd.Series]] | None:
    """The columns of the entity, the event and the time, and all the columns; None if this is no event log."""
    frame = table.frame
    labels = [name for name in frame if is_label(frame[name]) and name not in runs]
    kinds = {name: count for name in labels if 1 < (count := frame[name].nunique()) <= _MOST_EVENTS}
    if not kinds:
        return None
    columns = {}
    for name in frame:
        try:
            if name not in runs:
                columns[name] = interpret(frame[name], table.decimal, options.day_first)
        except InputError:
            if options.between and names.CLOCK.fullmatch(bare_name(name)):
                raise
    kinds = {name: count for name, count in kinds.items() if name in columns}
    numbers = [name for name, column in columns.items() if not is_label(column) and column.nunique() > 1]
    stamps = [name for name in numbers if columns[name].dtype.kind in "mM" or names.CLOCK.fullmatch(bare_name(name))]
    stamps += [name for name in numbers if not is_whole(as_floats(columns[name])) and _mostly_rises(columns[name])]
    time = chosen_name(options.time, stamps[0] if stamps else None, list(frame))
    if options.between:
        kinds = {name: kinds[name] for name in kinds if set(options.between) <= set(columns[name].dropna())} or kinds
    for event in sorted(kinds, key=lambda name: ("event" not in bare_name(name), -kinds[name])):
        for entity, column in columns.items():
            is_id = entity not in (time, event) and _could_be_id(entity, column)
            if time is None or not is_id or not is_label(columns[event]):
                continue
            entities, pairs = (len(frame[[*runs, *keys]].drop_duplicates()) for keys in ([entity], [entity, event]))
            if kinds[event] < entities <= len(frame) / 1.5 and pairs >= _ONCE * len(frame):
                return entity, event, time, columns
    return None


def as_durations(table: Table, options: Options, runs: list[str]) -> Table:
    """With `options.between`, a table of the time from the first event to the second; otherwise the same table.

    Raises:
        InputError: For an event log that holds nothing else to analyse, if no events were named.
    """
    found = None if options.columns and not options.between else _parts(table, options, runs)
    if found is None:
        if options.between:
            raise InputError("--between needs an event log, with columns for an entity, an event and a time")
        return table
    entity, event, time, columns = found
    events = list(columns[event].dropna().unique())
    if not options.between:
        rest = {name: column for name, column in columns.items() if name not in (entity, event, time)}
        counters = (names.ENTITY, names.INDEX)
        if any(
            not (is_label(column) or any(pattern.fullmatch(bare_name(name)) for pattern in counters))
            and column.nunique() > 1
            and not column.is_monotonic_increasing
            for name, column in rest.items()
        ):
            return table
        raise InputError(
            f"this is an event log, with the events {listed(events)} for each {entity!r}; "
            "name two of them with --between FIRST SECOND to analyse the time from one to the other"
        )

    first, second = (find_name(name, events, "event") for name in options.between)
    if first == second:
        raise InputError("--between needs two different events")
    by = [find_name(name, list(table.frame)) for name in options.by if name.lower() not in ("none", "file")]
    keys = [*runs, entity]
    log = table.frame[list(dict.fromkeys([*keys, *by]))].assign(**{time: columns[time]})
    log = (
        log.assign(_seconds=as_floats(columns[time].replace([np.inf, -np.inf], np.nan)))
        .dropna(subset=[entity, "_seconds"])
        .sort_values("_seconds", kind="stable")
    )
    starts, ends = (log[columns[event].reindex(log.index) == name] for name in (first, second))
    # An entity that comes back has its k-th start paired with its k-th end.
    starts, ends = (part.assign(_visit=part.groupby(keys).cumcount()) for part in (starts, ends))
    paired = starts.join(ends.set_index([*keys, "_visit"])["_seconds"].rename("_end"), on=[*keys, "_visit"])
    durations = paired["_end"] - paired["_seconds"]
    if (durations < 0).any() or durations.isna().all():
        raise InputError(f"{second!r} does not follow {first!r} for each {entity!r}; name the earlier event first")
    name = f"{first} to {second}"
    frame = paired.drop(columns=["_seconds", "_end", "_visit"]).assign(**{name: durations})[np.isfinite(durations)]
    table.notes.assume(f"Each value is the time from {first!r} to {second!r} for one {entity!r}.")
    if unfinished := len(paired) - len(frame):
        table.notes.note(f"{counted(unfinished, 'visit')} never reached {second!r}, and were left out.")
    if unmatched := len(ends) - len(frame):
        table.notes.note(f"{counted(unmatched, 'visit')} had no {first!r}, and were left out.")
    return replace(table.with_rows(frame), time=time, by=(), held=False, diagnostics=(entity,), lines=None)
